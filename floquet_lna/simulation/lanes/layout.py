"""The one flat array that holds every lane, as [row, lane]. Constant offsets leave LLVM no aliasing to disprove."""

LANES = 32

# Rows. The counts follow them, and then each drive's ceiling.
ELAPSED = 0  # since the window's start; past WIDTH once the window is over, and NaN if a rate was not finite
WIDTH = 1
START = 2
RANDOM_A = 3
RANDOM_B = 4
FIRINGS = 5
REVERSED = 6  # 1 + the last channel to fire backward, or 0
COUNTS = 7
