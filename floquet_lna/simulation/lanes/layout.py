"""The memory that the lanes' loop and the generated kernels share. Constant offsets let LLVM vectorise them."""

from typing import NamedTuple

from floquet_lna.results import Array

LANES = 32

# The rows of `lanes`. The counts follow them, and then each drive's ceiling.
ELAPSED = 0  # since the window's start; past WIDTH once the window is over, and NaN if a rate was not finite
WIDTH = 1
START = 2
FIRINGS = 3
REVERSED = 4  # 1 + the last jump to fire backward, or 0
COUNTS = 5

# Where each part of `inputs` starts.
DRAWS = 8 * LANES
WAITS = 0  # [step, lane], or [step] for one run
PICKS = DRAWS
STEPS = 2 * DRAWS  # how many to take
CONSTANTS = STEPS + 1


class Work(NamedTuple):
    across: int  # the generated kernels' addresses
    alone: int
    first: int  # the number, in the whole ensemble, of run 0 here
    key: Array
    edges: Array  # [window + 1]
    ceilings: Array  # [window, drive]
    recorded_at: Array  # [window]: the output that its end is, or -1
    initial: Array
    inputs: Array
    lanes: Array  # flat [row, lane]
    generators: Array  # flat [word, lane]
    run: Array  # [lane], or -1 if idle
    window: Array  # [lane]
    tally: Array  # runs started, firings of those finished, steps between visits
    reversed: Array  # [1 + jump]
    out: Array  # [run, time, variable]
