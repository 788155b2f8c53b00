"""Decides whether a process suits lanes, and runs it in them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from floquet_lna.expressions.graph import Expr, Program
from floquet_lna.model.availability import is_whole
from floquet_lna.model.signs import never_negative_by_form
from floquet_lna.simulation.compiling.kernels import driver, generated
from floquet_lna.simulation.costs import MOST_JUMPS, lanes_pay
from floquet_lna.simulation.faults import bad_rate
from floquet_lna.simulation.jumps import Process
from floquet_lna.simulation.lanes import layout
from floquet_lna.simulation.lanes.functions import stand_ins
from floquet_lna.simulation.lanes.outcomes import outcomes
from floquet_lna.simulation.lanes.time_bounds import bounded, windows
from floquet_lna.simulation.lanes.writer import Sources, write
from floquet_lna.simulation.status import Status, slices
from floquet_lna.support.arrays import Array, aligned

FIRST_BOUT = 8  # steps; the loop adapts it


@dataclass(frozen=True)
class Lanes:
    """A process, ready to run in lanes. `layout.Work` describes the tables of windows."""

    process: Process
    sources: Sources
    inputs: Array
    edges: Array
    limits: Array
    recorded_at: Array

    @property
    def operations(self) -> int:
        return self.sources.operations

    def source(self) -> str:
        return self.sources.across

    def advance(self, key: Array, first: int, out: Array) -> Iterator[Status]:
        """Fills `out`, [run, time, variable], with runs from `first` on, and reports several times a second."""
        rows = aligned(self.sources.rows, layout.LANES)
        counts = rows[layout.COUNTS :][: len(self.process.state)].T  # a view, [lane, variable]
        work = self._work(key, first, out, rows)
        step = driver("floquet_lna.simulation.lanes.loop", work)

        for budget in slices():
            if (lane := step(budget)) >= 0:
                window = work.window[lane]
                raise bad_rate(self.process, counts[lane], self.edges[window], self.edges[window + 1])

            busy = work.run >= 0
            times = rows[layout.STOP] - np.fmax(rows[layout.LEFT], 0.0)
            yield Status(
                started=work.tally[layout.STARTED],
                firings=work.tally[layout.FINISHED_FIRINGS],
                reversed=work.reversed[1:] > 0,
                times=times[busy],
                states=counts[busy],
                firings_so_far=rows[layout.FIRINGS, busy],
            )
            if work.tally[layout.STARTED] == len(out) and not busy.any():
                return

    def _work(self, key: Array, first: int, out: Array, rows: Array) -> layout.Work:
        return layout.Work(
            across=generated(self.sources.across, "float64"),
            alone=generated(self.sources.alone, "float64"),
            first=first,
            key=key,
            edges=self.edges,
            limits=self.limits,
            recorded_at=self.recorded_at,
            initial=self.process.state,
            inputs=self.inputs.copy(),
            lanes=rows.ravel(),
            run=np.full(layout.LANES, -1),
            window=np.zeros(layout.LANES, np.int64),
            tally=np.array([0, 0, FIRST_BOUT]),
            reversed=np.zeros(1 + len(self.process.jumps), np.int64),
            out=out,
        )


def suits_lanes(process: Process) -> bool:
    """Whether its jumps are few enough, and change the counts by constant, whole amounts."""
    changes = [change for jump in process.jumps for _, change in jump.changes]
    return 0 < len(process.jumps) <= MOST_JUMPS and all(map(is_whole, changes))


def plan_lanes(process: Process, start: float, times: Array) -> Lanes | None:
    """None where the lanes cannot work alone, or the general method is faster. `times` rise strictly."""
    jumps = process.jumps
    variables = len(process.state)
    if process.events or process.rules or process.factors:
        return None
    if not suits_lanes(process) or times[-1] == start:
        return None

    # Bound the rates that vary in time.
    rates = [jump.rate for jump in jumps]
    varying = [rate for rate in rates if rate.has_time]
    positive = never_negative_by_form(rates, set(range(variables)), process.parameters)
    if not (found := bounded(varying, variables, positive)):
        return None
    bounds, drives = found
    if not (table := _window_table(process, drives, start, times)):
        return None

    # Write the kernels.
    by_rate = dict(zip(varying, bounds, strict=True))
    steady, timed, band = outcomes(jumps, [by_rate.get(rate) for rate in rates], variables)
    if not steady and not timed:
        return None
    limits = [f"{limit}{k}" for k in range(len(drives)) for limit in ("ceiling", "floor")]
    sources = write(steady, timed, band, limits, stand_ins(rates, positive))
    if not lanes_pay(process, sources.operations):
        return None
    return Lanes(process, sources, sources.inputs(process), *table)


def _window_table(
    process: Process, drives: list[Expr], start: float, times: Array
) -> tuple[Array, Array, Array] | None:
    """`edges`, `limits` and `recorded_at`, as in `layout.Work`. None if the drives have no good bounds."""
    firings = 0.0
    if drives:
        rates = Program([jump.rate for jump in process.jumps])(start, process.state, process.parameters)
        firings = np.nansum(np.abs(rates)) * (times[-1] - start)
    if not (table := windows(drives, np.union1d(start, times), process.parameters, firings)):
        return None

    edges, limits = table
    if times[0] == start:  # a window of no width records the initial state
        edges = np.insert(edges, 0, start)
        limits = np.vstack([limits[:1], limits])

    recorded_at = np.full(len(limits), -1)
    recorded_at[np.searchsorted(edges[1:], times)] = np.arange(len(times))
    return edges, np.ascontiguousarray(limits), recorded_at
