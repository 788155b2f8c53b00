"""Lays out the memory of the compiled loop."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from floquet_lna.moments.equations import Equations
from floquet_lna.moments.kernel import lapack, work
from floquet_lna.moments.sources import rates_source
from floquet_lna.simulation.compiling import kernels
from floquet_lna.support.arrays import Array, aligned

# Of a slope and a covariance, in P'. Up to this many, writing them out is much faster than a loop, and soon compiled.
_MOST_UNROLLED = 600


@functools.cache
def _tableau() -> dict[str, Array]:
    """DOP853's rows for its stages, then its weights and its two estimates of the error, without their zeros."""
    from scipy.integrate import DOP853

    stages = DOP853.n_stages
    table = np.vstack([DOP853.A, DOP853.B, DOP853.E5[:stages], DOP853.E3[:stages]])
    rows, columns = np.nonzero(table)
    return {
        "tableau": table[rows, columns],
        "tableau_starts": np.searchsorted(rows, np.arange(len(table) + 1)).astype(np.int64),
        "tableau_stages": np.ascontiguousarray(columns, np.int64),
        "nodes": DOP853.C,
    }


class Workspace:
    """Room for `windows` held rows, and a queue of `slots` firings.

    Attributes:
        layout: the type of a belief. `bank.view(layout)` gives the fields of several.
        fields: those of `Work` that do not depend on the agenda.
    """

    def __init__(self, equations: Equations, windows: int, slots: int) -> None:
        n = equations.n
        system = equations.system
        most_assigned = max((len(event.assignments) for event in system.events), default=0)
        rows = n + windows + slots * (1 + most_assigned)
        self.layout = np.dtype(
            [
                ("w", float, (equations.width,)),
                ("run", work.RUN, (1,)),
                ("held", float, (n + windows,)),
                ("covariance", float, (rows, rows)),
                ("peaks", float, (2, n)),
                ("triggered", np.int64, (len(system.events),)),
                ("queue", work.FIRING, (slots,)),
                ("remembered", float, (slots, most_assigned)),
            ]
        )
        self.belief = np.zeros(1, self.layout)
        self.fields: dict[str, Any] = {name: self.belief[name][0] for name in self.layout.names or ()}
        self.fields |= {"belief": self.belief.view(float), "windows": windows}
        self.fields["unrolled"] = _unrolled(equations, n + windows)
        self.fields |= _description(equations) | _room(equations, rows) | _tableau() | lapack.arrays(n)


def _unrolled(equations: Equations, columns: int) -> int:
    if max(len(equations.jacobian), equations.n) * columns > _MOST_UNROLLED:
        return 0
    source = rates_source(equations.jacobian, equations.diffusion, equations.n, columns)
    return kernels.generated(source, "float64")


def _description(equations: Equations) -> dict[str, Any]:
    variables = equations.system.network.variables
    least = np.zeros(equations.n)
    least[equations.wandering_rows] = 1.0
    return equations.addresses | {
        "n": equations.n,
        "first_mode": equations.first_mode,
        "first_count": equations.first_count,
        "first_direction": equations.first_direction,
        "jacobian": equations.jacobian,
        "jacobian_starts": np.searchsorted(equations.jacobian[:, 0], np.arange(equations.n + 1)).astype(np.int64),
        "jacobian_columns": equations.jacobian[:, 1].copy(),
        "diffusion": equations.diffusion,
        "instant_starts": equations.instants.starts,
        "instant_columns": equations.instants.columns,
        "measure_starts": equations.measures.starts,
        "measure_columns": equations.measures.columns,
        "modes": equations.modes,
        "events": equations.events,
        "assignments": equations.assignments,
        "places": equations.places.astype(np.int64),
        "counted": np.array([variables[i].counted for i in equations.system.moving], np.int64),
        "least": least,
        "laws": equations.laws,
    }


def _room(equations: Equations, rows: int) -> dict[str, Array]:
    entries = work.WIDE * (equations.n * (1 + rows) // work.WIDE + 2)
    return {
        "settings": np.zeros(1, work.SETTINGS),
        "status": np.zeros(1, work.STATUS),
        "rivals": np.full(2, -1, np.int64),
        "moments": aligned(5, entries),
        "stages": aligned(len(_tableau()["nodes"]) + 1, entries),
        "coefficients": np.zeros((3, equations.flow_width)),
        "scales": np.zeros((5, rows)),
        "guard_values": np.zeros((work.GUARD_SAMPLES + 1, len(equations.modes))),
        "output": np.zeros(max(len(equations.instants.outputs), len(equations.measures.outputs))),
        "trial": np.zeros((2, len(equations.places))),
        "maps": np.zeros((2, rows, rows)),
        "totals": np.zeros(equations.laws.shape),
        "timing": np.zeros(rows),
        "vectors": np.zeros((4, rows)),
    }
