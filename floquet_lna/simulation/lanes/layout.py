"""The memory that the lanes' loop and the generated kernels share. Constant offsets let LLVM vectorise them."""

from typing import NamedTuple

from floquet_lna.support.arrays import Array

LANES = 32  # several SIMD registers' worth, so that the processor can overlap their work
MOST_STEPS = 256  # in a bout: beyond it, visits cost next to nothing
TAKING_TURNS = 2 * LANES  # once no more runs than this are yet to start, all take turns, so that they end together

# The rows of `lanes`. The counts follow them, and then each drive's ceiling and floor.
LEFT = 0  # the time to the window's end; not positive once the window is over, and NaN if a rate was not finite
STOP = 1  # the window's end
FIRINGS = 2
REVERSED = 3  # 1 + the last jump to fire backward, or 0
GENERATOR = 4  # the bits of its two words
COUNTS = 6

# The columns of `parked`. FIRINGS and COUNTS are as in `lanes`.
RUN = 0
WINDOW = 1  # the next

# The entries of `tally`.
STARTED = 0  # runs
FINISHED_FIRINGS = 1  # of the runs that have finished
BOUT = 2  # steps between visits to the lanes
PARKED = 3  # how often a run has left its lane for another
RESUMED = 4  # and how often one has come back
UNDRAFTED = 5  # steps in doubles, after the last draft that stopped short

# Where each part of `inputs` starts.
STEPS = 0  # how many to take
CEILING = 1  # the largest count from which a bout may be drafted
CONSTANTS = 2


class Work(NamedTuple):
    across: int  # the generated kernels' addresses
    alone: int
    draft: int  # or 0 if there is none
    turn: int  # windows
    first: int  # the number, in the whole ensemble, of run 0 here
    key: Array  # the seed's two words
    edges: Array  # [window + 1]
    limits: Array  # [window, each drive's ceiling and floor in turn]
    recorded_at: Array  # [window]: the output that its end is, or -1
    initial: Array  # [variable]
    inputs: Array
    lanes: Array  # flat [row, lane]
    singles: Array  # the same, for a draft
    parked: Array  # [place, column]: a circular queue
    run: Array  # [lane], or -1 if idle
    window: Array  # [lane]
    tally: Array
    reversed: Array  # [1 + jump]
    out: Array  # [run, time, variable]
