"""Decides whether a process suits lanes, and runs it in them."""

from __future__ import annotations

import math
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
from floquet_lna.simulation.lanes.draft import Draft, plan_draft
from floquet_lna.simulation.lanes.functions import stand_ins
from floquet_lna.simulation.lanes.outcomes import outcomes
from floquet_lna.simulation.lanes.time_bounds import bounded, windows
from floquet_lna.simulation.lanes.writer import Sources, write
from floquet_lna.simulation.status import Status, slices
from floquet_lna.support.arrays import Array, aligned

FIRST_BOUT = 8  # steps; the loop adapts it
_TURNS = 32  # into which a run is cut, where runs take turns


@dataclass(frozen=True)
class Lanes:
    """A process, ready to run in lanes. `layout.Work` describes the tables of windows."""

    process: Process
    sources: Sources
    draft: Draft | None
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
        rows = aligned(max(self.sources.rows, self.draft.rows if self.draft else 0), layout.LANES)
        rows[layout.COUNTS :][: len(self.process.state)] = self.process.state[:, None]  # idle lanes then stop no draft
        work = self._work(key, first, out, rows)
        step = driver("floquet_lna.simulation.lanes.loop", work)
        lanes = rows[: work.parked.shape[1]].T  # a view, laid out as `parked` is

        for budget in slices():
            if (lane := step(budget)) >= 0:
                window = work.window[lane]
                raise bad_rate(self.process, lanes[lane, layout.COUNTS :], self.edges[window], self.edges[window + 1])

            busy = lanes[work.run >= 0]
            parked = work.parked.take(range(work.tally[layout.RESUMED], work.tally[layout.PARKED]), 0, mode="wrap")
            busy_times = busy[:, layout.STOP] - np.fmax(busy[:, layout.LEFT], 0.0)
            under_way = np.vstack([busy, parked])
            yield Status(
                started=work.tally[layout.STARTED],
                firings=work.tally[layout.FINISHED_FIRINGS],
                reversed=work.reversed[1:] > 0,
                times=np.r_[busy_times, self.edges[parked[:, layout.WINDOW].astype(int)]],
                states=under_way[:, layout.COUNTS :],
                firings_so_far=under_way[:, layout.FIRINGS],
            )
            if work.tally[layout.STARTED] == len(out) and not len(under_way):
                return

    def _work(self, key: Array, first: int, out: Array, rows: Array) -> layout.Work:
        kept = layout.COUNTS + len(self.process.state)  # rows
        return layout.Work(
            across=generated(self.sources.across, "float64"),
            alone=generated(self.sources.alone, "float64"),
            draft=generated(self.draft.source, "float64") if self.draft else 0,
            turn=math.ceil(len(self.recorded_at) / _TURNS),
            first=first,
            key=key,
            edges=self.edges,
            limits=self.limits,
            recorded_at=self.recorded_at,
            initial=self.process.state,
            inputs=self.inputs.copy(),
            lanes=rows.ravel(),
            singles=aligned(*rows.shape).ravel().view(np.float32),
            parked=np.zeros((layout.TAKING_TURNS + 1, kept)),
            run=np.full(layout.LANES, -1),
            window=np.zeros(layout.LANES, np.int64),
            tally=np.array([0, 0, FIRST_BOUT, 0, 0, 1]),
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
    draft = None if varying else plan_draft(process, steady)
    sources = write(steady, timed, band, limits, stand_ins(rates, positive), is_drafted=draft is not None)
    if not lanes_pay(process, sources.operations):
        return None

    inputs = sources.inputs(process)
    if draft is None or draft.ceiling < 0:
        return Lanes(process, sources, None, inputs, *table)
    inputs[layout.CEILING] = draft.ceiling
    return Lanes(process, sources, draft, inputs, *table)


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
