"""Decides whether a process suits lanes, and runs it in them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from floquet_lna.model.expression import ordered
from floquet_lna.results import Array
from floquet_lna.simulation.faults import bad_rate
from floquet_lna.simulation.jumps import Process, is_whole, never_negative
from floquet_lna.simulation.kernels import driver, generated
from floquet_lna.simulation.lanes import layout
from floquet_lna.simulation.lanes.functions import stand_ins
from floquet_lna.simulation.lanes.windows import ceilings, windows
from floquet_lna.simulation.lanes.writer import Sources, write
from floquet_lna.simulation.status import Status, slices

_MOST_JUMPS = 80
_MOST_OPERATIONS = 800


@dataclass(frozen=True)
class Lanes:
    process: Process
    sources: Sources
    constants: Array
    edges: Array
    ceilings: Array
    recorded_at: Array
    operations: int

    def source(self) -> str:
        return self.sources.across

    def advance(self, key: Array, first: int, out: Array) -> Iterator[Status]:
        """Fills `out`, [run, time, variable], with runs from `first` on, and reports several times a second."""
        process, edges = self.process, self.edges
        rows = _aligned(self.sources.rows, layout.LANES)
        inputs = _aligned(layout.CONSTANTS + len(self.constants))
        inputs[layout.CONSTANTS :] = self.constants
        run, window = np.full(layout.LANES, -1), np.zeros(layout.LANES, np.int64)
        tally, backward = np.array([0, 0, 8]), np.zeros(1 + len(process.jumps), np.int64)
        work = layout.Work(
            across=generated(self.sources.across, "float64"),
            alone=generated(self.sources.alone, "float64"),
            first=first,
            key=key,
            edges=edges,
            ceilings=self.ceilings,
            recorded_at=self.recorded_at,
            initial=process.state,
            inputs=inputs,
            lanes=rows.ravel(),
            generators=_aligned(2 * layout.LANES).view(np.uint64),
            run=run,
            window=window,
            tally=tally,
            reversed=backward,
            out=out,
        )
        step = driver("floquet_lna.simulation.lanes.loop", work)
        counts = rows[layout.COUNTS :][: len(process.state)].T
        for budget in slices():
            if (lane := step(budget)) >= 0:
                raise bad_rate(process, counts[lane], *edges[window[lane] :][:2])
            busy = run >= 0
            times = (rows[layout.START] + np.fmin(rows[layout.ELAPSED], rows[layout.WIDTH]))[busy]
            yield Status(tally[0], tally[1], backward[1:] > 0, times, counts[busy], rows[layout.FIRINGS, busy])
            if tally[0] == len(out) and not busy.any():
                return


def _aligned(*shape: int) -> Array:
    """Zeros that start on a cache line."""
    spare = np.zeros(math.prod(shape) + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][: math.prod(shape)].reshape(shape)


def plan_lanes(process: Process, start: float, times: Array) -> Lanes | None:
    """None where the general method is needed, or is faster. `times` rise strictly."""
    jumps, variables = process.jumps, len(process.state)
    if process.events or process.rules or not 0 < len(jumps) <= _MOST_JUMPS or times[-1] == start:
        return None
    operations = sum(bool(n.args) and (n.has_state or n.has_time) for n in ordered(j.propensity for j in jumps))
    operations += sum(2 + len(jump.changes) for jump in jumps)
    if operations + variables > _MOST_OPERATIONS or not all(is_whole(c) for jump in jumps for _, c in jump.changes):
        return None
    if not (bounded := ceilings([jump.rate for jump in jumps if jump.rate.has_time], variables)):
        return None
    bounds, drives = bounded
    if not (table := windows(drives, np.union1d(start, times), process.parameters)):
        return None
    edges, tops = table
    if times[0] == start:  # a window of no width records the initial state
        edges, tops = np.r_[start, edges], np.vstack([tops[:1], tops])
    recorded_at = np.full(len(tops), -1)
    recorded_at[np.searchsorted(edges[1:], times)] = np.arange(len(times))
    rates = [jump.rate for jump in jumps]
    calls = stand_ins(rates, never_negative(rates, set(range(variables)), process.parameters))
    sources = write(jumps, bounds, variables, len(drives), calls)
    constants = process.values(sources.constants)
    return Lanes(process, sources, constants, edges, np.ascontiguousarray(tops), recorded_at, operations)
