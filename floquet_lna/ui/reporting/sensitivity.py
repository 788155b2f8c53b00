"""The report's ranking of the parameters. It is left out where it would take long."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from floquet_lna.errors import FloquetLNAError, collected_warnings, listed
from floquet_lna.noise.linear import LinearNoise, brief_sensitivity, overview_of, theory_of
from floquet_lna.noise.sensitivity.adjoints import adjoint_work
from floquet_lna.noise.sensitivity.derivatives import LEFT_OUT
from floquet_lna.ui.plots.sensitivity import own_parameters

if TYPE_CHECKING:
    import xarray as xr

_MOST_WORK = 4e5  # about five seconds
_WITHOUT_VARIANCES = 5  # times as much work takes no longer if they are left out
_NO_EFFECT = 5e-4  # which the table's three decimals show as 0


class Ranked(NamedTuple):
    """`dataset` is None if there is only the `remark` to give."""

    dataset: xr.Dataset | None = None
    header: tuple[str, ...] = ()
    rows: tuple[tuple[str, ...], ...] = ()
    finding: str = ""
    remark: str = ""


def ranked(noise: LinearNoise) -> Ranked:
    """For the period, the phase diffusion and the largest variance."""
    theory = theory_of(noise)
    work = np.inf if theory.is_large else adjoint_work(theory)
    if work > _MOST_WORK * (_WITHOUT_VARIANCES if theory.free_phase else 1):
        return Ranked(remark="This model is too large or stiff to rank its parameters here. Call noise.sensitivity().")
    try:
        with collected_warnings():
            noisiest = overview_of(noise).noisiest[:1] if work <= _MOST_WORK else ()
            found = own_parameters(brief_sensitivity(noise, list(noisiest)))
    except FloquetLNAError as error:
        return Ranked(remark=f"The parameters are not ranked: {error}")

    columns = {"phase diffusion": found["phase_diffusion"].values}
    columns |= {f"variance of {name}": found["variance"].sel(component=name).values for name in found.component.values}
    columns["period"] = found["period"].values
    columns = {title: values for title, values in columns.items() if np.isfinite(values[found["value"] != 0]).any()}
    if not columns:
        return Ranked(remark="The parameters are not ranked here. See noise.sensitivity(), which may take longer.")

    names = found.parameter.values
    title, leading = next(iter(columns.items()))
    order = np.argsort(-np.nan_to_num(abs(leading)).round(9), kind="stable")
    rows = tuple((names[k], *(_cell(values[k]) for values in columns.values())) for k in order)

    notes = found.reason.values
    noted = np.isnan(list(columns.values())).any(axis=0) | ~np.isin(notes, ["", LEFT_OUT])
    remark = " ".join(f"{listed(list(names[noted & (notes == note)]))}: {note}." for note in np.unique(notes[noted]))
    return Ranked(found, ("parameter", *columns), rows, _finding(title, names[order], leading[order]), remark)


def _cell(value: float) -> str:
    if np.isnan(value):
        return "unknown"
    return f"{value:+.3f}" if abs(value) >= _NO_EFFECT else "0"


def _finding(figure: str, names: np.ndarray, effects: np.ndarray) -> str:
    """`effects` [parameter] are ranked."""
    if np.isnan(effects).any() or abs(effects[0]) < _NO_EFFECT:
        return ""
    way = "raises" if effects[0] > 0 else "lowers"
    return f"No parameter changes the {figure} more than {names[0]}: a rise of 1% {way} it by {abs(effects[0]):.2g}%."
