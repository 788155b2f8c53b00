"""Decides whether a process suits a relay, and runs it so."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from floquet_lna.expressions.graph import Program
from floquet_lna.simulation.compiling.kernels import driver, generated, header
from floquet_lna.simulation.costs import lanes_pay
from floquet_lna.simulation.faults import bad_rate
from floquet_lna.simulation.general.method import General, host_loop
from floquet_lna.simulation.general.shapes import place
from floquet_lna.simulation.general.tables import tabulate
from floquet_lna.simulation.general.work import Work as Host
from floquet_lna.simulation.jumps import Process
from floquet_lna.simulation.lanes import layout as lanes
from floquet_lna.simulation.lanes.method import FIRST_BOUT, suits_lanes
from floquet_lna.simulation.relay import layout
from floquet_lna.simulation.relay.kernel import Kernel, kernel
from floquet_lna.simulation.relay.motion import Motion, motion
from floquet_lna.simulation.status import Status, slices
from floquet_lna.support.arrays import Array, aligned

# A turn in a lane pays for itself if so many firings lie ahead. Each that changes a rate rule costs the host a step.
_WORTH = 32
_WORTH_IF_COUPLED = 8

# A candidate between a rate's floor and its ceiling holds up every lane, so a window should have few. A factor's range
# shrinks only as the root of the width, so its windows would be too short if they had as few.
_WASTED = 8
_WASTED_IF_ROAMING = 48
_WASTED_SHARE = 1e-3
_SPARE_PER_WASTED = 8  # the rates have outgrown a window that has wasted so many times its allowance

_SHARED = ("run", "w", "triggered", "curves", "allowed", "factors")  # what the loop reaches of each host


@dataclass(frozen=True)
class Relay:
    """A process, ready to run by turns in the general method and in lanes."""

    general: General
    kernel: Kernel
    motion: Motion
    inputs: Array

    @property
    def process(self) -> Process:
        return self.general.process

    @property
    def operations(self) -> int:
        return self.kernel.sources.operations

    def source(self) -> str:
        return f"{self.kernel.sources.across}\n\n{self.general.source()}"

    def advance(self, key: Array, first: int, out: Array) -> Iterator[Status]:
        """Fills `out`, [run, time, variable], with runs from `first` on, and reports several times a second.

        One host works alone until it first offers a window, so a small job compiles no kernel for the lanes.
        """
        leader = self._host(key, first, out)
        yield from self.general.proceed(leader)
        if leader.run["offered"][0] or not len(out) and self._starts_busy():
            yield from self._by_turns(leader)

    def _starts_busy(self) -> bool:
        """Whether the kernels will probably be needed. They are then compiled ahead, when no runs are asked for."""
        process = self.process
        start = self.general.start
        rates = Program([jump.rate for jump in process.jumps])(start, process.state, process.parameters)
        gap = np.diff(self.general.times, prepend=start).max()
        return bool(np.abs(rates).sum() * gap > _WORTH)

    def _host(self, key: Array, first: int, out: Array) -> Host:
        host = self.general.work(key, first, out)
        host.run["worth"] = _WORTH_IF_COUPLED if self.motion.coupled else _WORTH
        host.run["wasted"] = _WASTED_IF_ROAMING if self.motion.roaming else _WASTED
        host.run["wasted_share"] = _WASTED_SHARE
        return host

    def _by_turns(self, leader: Host) -> Iterator[Status]:
        """The leader goes on with its run, as the host of lane 0."""
        count = len(leader.out)
        number = int(leader.run["number"][0])
        hosts = [leader]
        hosts += [self._host(leader.key, leader.first, leader.out) for _ in range(min(count - number, lanes.LANES) - 1)]

        shared = {name: np.stack([getattr(host, name) for host in hosts]) for name in _SHARED}
        for lane, host in enumerate(hosts):
            views: dict[str, Any] = {name: shared[name][lane] for name in shared}
            hosts[lane] = host._replace(reversed=leader.reversed, rivals=leader.rivals, **views)
        headers = [header(host) for host in hosts]

        shared["run"] = run = shared["run"][:, 0]
        run["last"] = 0
        run["last"][0] = started = min(number + 1, count)
        rows = aligned(self.kernel.sources.rows, lanes.LANES)
        work = self._work(leader, shared, headers, rows, started)
        step = driver("floquet_lna.simulation.relay.loop", work)

        for budget in slices():
            fault, lane = divmod(step(budget), lanes.LANES)
            if fault == layout.HOST_FAULT:
                raise self.general.error(hosts[lane])
            if fault:
                state = rows[lanes.COUNTS :][: len(self.process.state), lane]
                raise bad_rate(self.process, state, run["start"][lane], run["stop"][lane])

            yield self._status(work, rows[:, : len(run)], leader)
            if work.tally[lanes.STARTED] == count and (run["number"] == run["last"]).all():
                return

    def _work(
        self, leader: Host, shared: dict[str, Array], headers: list[Array], rows: Array, started: int
    ) -> layout.Work:
        moved = self.motion
        return layout.Work(
            across=generated(self.kernel.sources.across, "float64"),
            alone=generated(self.kernel.sources.alone, "float64"),
            host=host_loop(leader),
            evaluate=leader.evaluate,
            first=leader.first,
            runs=len(leader.out),
            spare=_SPARE_PER_WASTED * math.ceil(leader.run["wasted"][0]),
            key=leader.key,
            places=np.array(self.kernel.places, np.int64),
            code=leader.code,
            drives=self.general.tables.enclosures,
            written=np.array(sorted(moved.jumping | moved.coupled | moved.roaming), np.int64),
            rules=leader.rules,
            coupled=np.array([i in moved.coupled for i, _ in self.process.rules], bool),
            inputs=self.inputs.copy(),
            lanes=rows.ravel(),
            tally=np.array([started, 0, FIRST_BOUT]),
            reversed=np.zeros(1 + len(self.process.jumps), np.int64),
            lent=np.zeros(len(headers), bool),
            turns=np.zeros(len(headers), np.int64),
            headers=np.array([table.ctypes.data for table in headers], np.int64),
            **shared,
        )

    def _status(self, work: layout.Work, rows: Array, leader: Host) -> Status:
        """Each run is where its lane has it, if it is lent, and otherwise where its host has it."""
        run = work.run
        variables = len(self.process.state)
        busy = run["fresh"] == 0

        in_host = np.minimum(run["start"] + run["elapsed"], run["stop"])
        times = np.where(work.lent, rows[lanes.STOP] - np.fmax(rows[lanes.LEFT], 0.0), in_host)
        states = np.where(work.lent, rows[lanes.COUNTS :][:variables], work.w[:, place(0) : place(variables) : 3].T).T
        firings = run["firings"] + work.lent * rows[lanes.FIRINGS]
        return Status(
            started=work.tally[lanes.STARTED],
            firings=run["earlier_firings"].sum(),
            reversed=leader.reversed | (work.reversed[1:] > 0),
            times=times[busy],
            states=states[busy],
            firings_so_far=firings[busy],
            rivals=tuple(event for event in leader.rivals.tolist() if event >= 0),
        )


def plan_relay(process: Process, start: float, times: Array) -> Relay | None:
    """None where the general method alone is needed, or is faster. `times` rise strictly."""
    if not suits_lanes(process):
        return None
    moved = motion(process)
    made = kernel(process, moved)
    if made is None or not lanes_pay(process, made.sources.operations):
        return None
    general = General(process, tabulate(process, start, times, made.drives), start, times)
    return Relay(general, made, moved, made.sources.inputs(process))
