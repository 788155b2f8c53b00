"""Says why a run cannot go on: a rate that is not finite, or growth that would never finish."""

from __future__ import annotations

import numpy as np

from floquet_lna.errors import SimulationError
from floquet_lna.model.expression import Program, indices
from floquet_lna.results import Array
from floquet_lna.simulation.jumps import Process
from floquet_lna.simulation.status import Status

MOST_FIRINGS = 1e14  # in one run: weeks, at the best speed
_FIRST_LOOK = 2**20  # firings
_FORECAST_STEPS = 3000


def bad_rate(process: Process, state: Array, start: float, stop: float) -> SimulationError:
    """Names the reaction whose rate is not finite in this state, at some time from `start` to `stop`."""
    times = np.linspace(start, stop, 1001 if stop > start else 1)
    rates = Program([jump.rate for jump in process.jumps])(times, state, process.parameters)
    size = np.nan_to_num(np.abs(rates), nan=np.inf, posinf=np.inf)
    when, j = np.unravel_index(np.argmax(size), size.shape)
    jump, variables = process.jumps[j], process.network.variables
    read = sorted(indices([jump.rate]))[:8]
    values = ", ".join(f"{variables[i].id} = {state[i]:.6g}{' molecules' * variables[i].counted}" for i in read)
    at = f"at t = {times[when]:.6g}" if start == stop or when else f"between t = {start:.6g} and {stop:.6g}"
    return SimulationError(
        f"the rate of reaction {jump.channel.id} is {'NaN' if np.isnan(rates[when, j]) else 'infinite'} {at}"
        f"{f', with {values}' if values else ''}. Its law must be finite at every count that a run can reach: "
        "guard it with piecewise() or max()."
    )


class GrowthWatch:
    """Stops a run that would need more than MOST_FIRINGS.

    Growth that levels off looks at first like growth that does not. So a run that is speeding up, or is already too
    fast, is only a reason to ask the rate equations what lies ahead of it.
    """

    def __init__(self, process: Process, start: float, stop: float) -> None:
        self._process, self._start, self._stop = process, start, stop
        self._next_look = _FIRST_LOOK
        self._rates = Program([jump.propensity for jump in process.jumps])

    def check(self, status: Status) -> None:
        if status.firings_so_far.max(initial=0) < self._next_look:
            return
        run = status.firings_so_far.argmax()
        time, state, firings = status.times[run], status.states[run], status.firings_so_far[run]
        self._next_look = 2 * firings
        rate = np.abs(self._rates(time, state, self._process.parameters)).sum()
        too_fast = rate * (self._stop - time) > MOST_FIRINGS
        if (too_fast or rate * (time - self._start) > 3 * firings) and self._is_hopeless(time, state, too_fast):
            counts = np.where([v.counted for v in self._process.network.variables], state, -1)
            raise SimulationError(
                f"the simulation explodes, or is too large: at t = {time:.6g} there are {counts.max():.3g} molecules "
                f"of {self._process.network.variables[counts.argmax()].id} and {rate:.3g} firings per unit of time, "
                f"and a run would need over {MOST_FIRINGS:.0e} firings to reach t = {self._stop:g}. "
                "Use a shorter span or a smaller system_size, or check the model for unbounded growth."
            )

    def _is_hopeless(self, time: float, state: Array, too_fast: bool) -> bool:
        """Follows the rate equations until an event could intervene. If they cannot tell, `too_fast` decides."""
        from scipy.integrate import BDF

        process, count = self._process, len(self._process.jumps)
        terms = [(i, jump.propensity * amount) for jump in process.jumps for i, amount in jump.changes]
        rows, expressions = zip(*terms, *process.rules, strict=True) if terms or process.rules else ((), ())
        program = Program([*(jump.propensity for jump in process.jumps), *expressions])
        triggers = Program([event.trigger for event in process.events])
        floor = np.where([v.counted for v in process.network.variables], 0.0, -np.inf)

        def slope(since: float, y: Array) -> Array:
            values = program(time + since, np.maximum(y[:-1].T, floor), process.parameters).T
            result = np.zeros_like(y)
            np.add.at(result, list(rows), values[count:])
            result[-1] = np.abs(values[:count]).sum(axis=0)
            return np.nan_to_num(result, posinf=1e300, neginf=-1e300)

        before = triggers(time, state, process.parameters)
        with np.errstate(all="ignore"):
            solver = BDF(slope, 0.0, np.r_[state, 0.0], self._stop - time, rtol=1e-4, atol=1e-3, vectorized=True)
            for _ in range(_FORECAST_STEPS):
                if solver.step() or solver.y[-1] > MOST_FIRINGS:
                    break
                now = triggers(time + solver.t, solver.y[:-1], process.parameters)
                if solver.status == "finished" or (now > before).any():
                    return False
                before = now
        return bool(solver.y[-1] > MOST_FIRINGS or too_fast)
