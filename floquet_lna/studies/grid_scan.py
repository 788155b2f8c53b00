"""The attractor and its noise at every point of a grid of parameters."""

from __future__ import annotations

import itertools
import json
from collections.abc import Callable, Mapping
from concurrent.futures import BrokenExecutor
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from floquet_lna.attractor.cycle import LimitCycle, attractor_of, overview_multipliers
from floquet_lna.attractor.period_slopes import warn_of_past_readers
from floquet_lna.errors import FloquetLNAError, NoCycleError, collected_warnings, warn
from floquet_lna.model.fluctuations import Fluctuation
from floquet_lna.model.network import Network
from floquet_lna.noise.asking import requested
from floquet_lna.noise.driving.request import Request
from floquet_lna.noise.limits.extrinsic import extrinsic_doubts
from floquet_lna.noise.linear import LinearNoise, overview_of, theory_of
from floquet_lna.sbml.formulas import Observe
from floquet_lna.sbml.loading import ModelLike, read
from floquet_lna.simulation.runs import check_memory
from floquet_lna.support.arrays import grid
from floquet_lna.support.parallel import run_tasks
from floquet_lna.support.threads import one_thread

if TYPE_CHECKING:
    import xarray as xr

_NUMBERS = ("period", "leading_multiplier", "leading_angle", "phase_diffusion", "period_cv", "minimum_system_size")
_BY_COMPONENT = ("variance", "peak_frequency", "peak_height")
_TAKEN = ("regime", "reason", "component", *_NUMBERS, *_BY_COMPONENT)
_FEWEST_FOR_PROCESSES = 12  # starting a worker costs about as much as this many points


def scan(
    model: ModelLike,
    parameters: Mapping[str, ArrayLike],
    *,
    system_size: float | str | None = None,
    observe: Observe | None = None,
    extrinsic: Mapping[str, Fluctuation] | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Analyses the model from its current state at every combination of the parameters' values.

    The Dataset has one dimension for each parameter (named `NAME_value` if a result has that name), and:

    - `regime`: "steady", "cycle", "neither", "failed", or "not done" after Ctrl-C; `reason` explains any gap.
    - `period`, and the modulus and angle of the largest non-trivial multiplier: `leading_multiplier`, `leading_angle`.
    - `phase_diffusion` and `period_cv`, for an autonomous cycle.
    - `minimum_system_size`, if a `system_size` is given. One warning says at how many points the size is below it.
    - By `component`, in `lna`'s default frame: `variance`, and the highest peak's `peak_frequency` and `peak_height`.
      That is the first of `peaks()`, so its frequency is 0 where the spectrum is highest there.

    `system_size`, `observe` and `extrinsic` are as for `lna`. The size is the same at every point, and a window, a `cv`
    or a `correlation_time` that names a parameter follows it. A new volume keeps the amounts in it.
    `workers` (processes), `executor` and `progress` are as for `gillespie`.
    """
    network = read(model)
    if not isinstance(parameters, Mapping) or not parameters:
        raise TypeError('parameters maps ids to their values, as in {"k": [1, 2, 3]}')
    axes = {name: grid(values, f"the values of {name}") for name, values in parameters.items()}
    for name in axes:
        network.parameter_index(name)
    warn_of_past_readers(network, [*axes, *(extrinsic or ())])
    size = None if system_size is None else network.system_size(system_size)
    asked = partial(requested, size=size, frame=None, split=None, observe=observe, extrinsic=extrinsic)
    observed = asked(network).observation
    count = np.prod([float(len(values)) for values in axes.values()])
    check_memory(count * (200 + 30 * len(network.variables)), f"a grid of {count:,.0f} points", "Use fewer values.")
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    rows: list[dict[str, Any]] = [{"regime": "not done"} for _ in points]
    if workers is None and executor is None and len(points) < _FEWEST_FOR_PROCESSES:
        workers = 1
    options: dict[str, Any] = {"workers": workers, "executor": executor, "progress": progress, "label": "scanning"}
    try:
        for k, row in run_tasks(partial(_analysed, network, asked), points, processes=True, **options):
            rows[k] = row
    except (KeyboardInterrupt, BrokenExecutor) as error:
        left = sum(row["regime"] == "not done" for row in rows)
        cause = "was interrupted" if isinstance(error, KeyboardInterrupt) else "lost a worker"
        warn(f'the scan {cause}: {left} of its {len(rows)} points are marked "not done".')
    if size is not None:
        _warn_if_too_small(size, rows)
    return _dataset(network, axes, rows, size or 1.0, observed.names if observed else None)


def _warn_if_too_small(size: float, rows: list[dict[str, Any]]) -> None:
    needed = [row["minimum_system_size"] for row in rows if size < row.get("minimum_system_size", 0)]
    if needed:
        warn(
            f"system size {size:.3g} is below the minimum at {len(needed)} of the {len(rows)} points, which need up to "
            f"{max(needed):.2g}. The noise figures there may be far out: see minimum_system_size in the result."
        )


@one_thread
def _analysed(network: Network, asked: Callable[[Network], Request], values: dict[str, float]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    with collected_warnings() as heard:
        try:
            _fill(row, asked(network.with_constants_set(values)))
        except Exception as error:  # one point must not cost the others
            row.setdefault("regime", "neither" if isinstance(error, NoCycleError) else "failed")
            row["reason"] = str(error) if isinstance(error, FloquetLNAError) else repr(error)
    return {"reason": " ".join(dict.fromkeys(heard))} | row


def _fill(row: dict[str, Any], request: Request) -> None:
    found = attractor_of(request.model)
    row["regime"] = "cycle" if isinstance(found, LimitCycle) else "steady"
    if isinstance(found, LimitCycle):
        row["period"] = found.period
        for leading in overview_multipliers(found).multipliers[int(not found.forced) :][:1]:
            row.update(leading_multiplier=abs(leading), leading_angle=abs(np.angle(leading)))
    noise = LinearNoise(found, request)
    for doubt in extrinsic_doubts(theory_of(noise), noise.system_size):
        warn(doubt)
    if noise.cycle and not noise.cycle.forced:
        row["phase_diffusion"] = noise.phase_diffusion
        row["period_cv"] = noise.period_cv
    row["variance"] = overview_of(noise).mean_variances()
    peaks = overview_of(noise).highest_peaks()
    row["peak_frequency"] = {name: peak.frequency for name, peak in peaks.items()}
    row["peak_height"] = {name: peak.height for name, peak in peaks.items()}
    if request.size is not None:
        row["minimum_system_size"] = noise.minimum_system_size


def _dataset(
    network: Network, axes: dict[str, Any], rows: list[dict[str, Any]], size: float, observed: tuple[str, ...] | None
) -> xr.Dataset:
    import xarray as xr

    coords = {name + "_value" * (name in _TAKEN): values for name, values in axes.items()}
    dims, shape = tuple(coords), [len(values) for values in axes.values()]
    seen = {name for row in rows for name in row.get("variance", ())}
    components = list(observed or ()) or [v.id for v in network.variables if v.id in seen or not seen]
    data: dict[str, Any] = {}
    for key in ("regime", "reason"):
        data[key] = dims, np.array([row.get(key, "") for row in rows], dtype=object).reshape(shape)
    for key in _NUMBERS:
        data[key] = dims, np.reshape([row.get(key, np.nan) for row in rows], shape)
    for key in _BY_COMPONENT:
        values = [[row.get(key, {}).get(name, np.nan) for name in components] for row in rows]
        data[key] = (*dims, "component"), np.reshape(values, (*shape, len(components)))

    names = {} if observed else {v.id: v.name for v in network.variables if v.name != v.id}
    attrs = {"system_size": size, "time_unit": network.time_unit, "names": json.dumps(names)}
    return xr.Dataset(data, coords | {"component": components}, network.provenance() | attrs)
