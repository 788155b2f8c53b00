"""All that the compiled loop reads and writes.

The covariance has a row for each of n *moving* variables, and then for what is *held*: quantities that stay as they
are between instants, but are correlated with the rest. Those are the counts of open windows, and the time and values of
each delayed firing that waits. A *belief* is one Gaussian over all these, with its modes and its queue of firings.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from floquet_lna.support.arrays import Array

CLOCK = 0  # the place of time in `w`
FIRST = 1  # of the moving variables
LANES = 8  # floats of a row of the covariance that are summed at once
WIDE = 16  # the same for a whole vector of moments, which has this many to spare
GUARD_SAMPLES = 8  # intervals of a step, at whose ends the guards are looked at

# What the agenda asks for.
MEASURE, OPEN = range(2)

# Why the loop stopped. The faults of `model.events` come before these.
STUCK, TOO_LONG, SLIDING, CHATTERING, NEEDS_BENDS, BAD_FORMULA, BAD_ERROR, IMPOSSIBLE = range(10, 18)


def _record(integers: str, floats: str = "") -> np.dtype:
    fields = [(name, np.int64) for name in integers.split()] + [(name, np.float64) for name in floats.split()]
    return np.dtype(fields, align=True)


# stop: the next of `stops`. pending: firings in the queue. implicit: which method steps. strained: steps that stability
# has limited. brief: switches in a row with no time between. proposal: the next step's length.
# opening: the same, as it was after the first step of the last smooth stretch.
RUN = _record("stop pending implicit strained brief", "proposal opening last_switch")
# culprit: the event, mode or component at fault. probing: whether firings are only being tried.
STATUS = _record("item culprit probing steps")
# The formulas from `delay` on are rows of the table of instants. recursive: whether it reads what it assigns.
EVENT = _record("persistent values_from_trigger_time has_priority recursive trigger delay priority first last")
ASSIGNMENT = _record("place formula")
FIRING = _record("event", "due since")
MODE = _record("is_floor watched")  # watched: its switches are not all among the stops
# slot: the held row of the window that opens, or the first of those that keep a measurement (0 if none do).
ITEM = _record("action count slot", "time")
STOP = _record("", "end restart max_step")
SETTINGS = _record("most_steps", "tolerance molecule")


class Work(NamedTuple):
    n: int
    windows: int  # held rows before those of the queue
    first_mode: int  # places in `w`
    first_count: int
    first_direction: int  # of time and the moving variables, along which `bends` differentiates

    # The addresses of the model's functions. A table gives values, and then the slopes that are not always 0.
    flow: int  # f, then the entries of J and of B; it returns the sum of J's
    bends: int  # the derivatives of those along a direction; 0 until a model proves stiff
    unrolled: int  # `moment_rates` with no firing waiting, written out; 0 for a large model
    guards: int
    instants: int  # a table: the guards, then the events' formulas
    measures: int  # a table: the components, then their errors
    jacobian: Array  # [entry, row and column]
    jacobian_starts: Array  # [n + 1]: the first entry of each row
    jacobian_columns: Array  # [entry]
    diffusion: Array  # [entry, row and column], in the upper triangle
    instant_starts: Array  # [formula + 1]: where its slopes start, in the table's output
    instant_columns: Array  # [output]: the moving variable, or n for time
    measure_starts: Array
    measure_columns: Array  # the moving variable, or n + k for count k
    modes: Array
    events: Array
    assignments: Array
    places: Array  # in `w`, of the variables and modes
    counters: Array  # [count, its moving variable, first held row and last]
    counted: Array  # [n]: 1 for a number of molecules
    least: Array  # [n]: a size below which errors in a variable do not matter
    laws: Array  # [law, n]: the weights of conserved totals

    settings: Array
    status: Array
    stops: Array
    agenda: Array
    slots: Array  # [item, count]: the held row of its window
    data: Array  # [item, component]

    # The present belief. All of these are views of `belief`.
    belief: Array
    run: Array
    w: Array  # time, moving variables, other variables, modes, counts, direction, parameters
    held: Array  # [row]: the means of the windows
    covariance: Array  # [row, row]
    peaks: Array  # [mean or deviation, n]: the largest so far
    triggered: Array
    queue: Array
    remembered: Array  # [slot, assignment]

    bank: Array  # [belief + 1, entry]; the last is spare
    weights: Array  # [belief], which sum to 1. In a mixture the last starts at 0, and gathers the others
    swings: Array  # [n]: beliefs that differ by a small share of these may be merged

    # Results, by item.
    logs: Array
    means: Array  # [item, component]
    covariances: Array  # [item, component, component], of the formulas alone
    errors: Array  # [item, component]: the variance of measurement
    states: Array  # [item, mean or variance or drift, n], of the likeliest belief
    snapshots: Array  # [item, entry]: the belief itself, if there is room
    rivals: Array

    # Room for the steps. A vector of moments is the mean, and then the first n rows of the covariance.
    tableau: Array  # [entry]
    tableau_starts: Array  # [row + 1]: its first entry
    tableau_stages: Array  # [entry]: the stage that it weighs
    nodes: Array  # [stage]
    moments: Array  # [old or new or trial or two errors, entry]
    stages: Array  # [stage, entry]
    coefficients: Array  # [3, output of flow]
    scales: Array  # [5, row]
    guard_values: Array  # [sample, mode]
    schur: Array  # [matrix, n, n]
    lapack: Array  # [routine, its address and those of its arguments]
    lapack_integers: Array
    lapack_floats: Array

    # Room for instants and measurements.
    output: Array
    trial: Array
    maps: Array  # [2, row, row]: deviations, as linear functions of those before the instant
    timing: Array  # [row]: the same for the shift of the instant itself
    vectors: Array  # [4, row]
    slopes: Array  # [component, row]
    totals: Array  # [law, n]: the laws, made orthogonal
    evidence: Array  # [belief]
