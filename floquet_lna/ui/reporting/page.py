"""What each section of the report on an analysis holds. templates/analysis.html lays it out."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from floquet_lna.attractor.cycle import LimitCycle, overview_multipliers, solved
from floquet_lna.dynamics.steady import SteadyState
from floquet_lna.model.network import HIDDEN, Network
from floquet_lna.noise.comparison import Comparison
from floquet_lna.noise.linear import LinearNoise, overview_of
from floquet_lna.noise.overview import MOST_COMPONENTS
from floquet_lna.results import summary_of
from floquet_lna.sbml.files.document import Document, open_document
from floquet_lna.sbml.files.finding import Source
from floquet_lna.ui.analysis import Analysis, observed_means
from floquet_lna.ui.names import Names, at_zero, titled
from floquet_lna.ui.plots.cycle import MOST_SPECIES
from floquet_lna.ui.plots.noise import cheap_kinds, components
from floquet_lna.ui.plots.sensitivity import Ranking
from floquet_lna.ui.reporting.figures import data_address, images
from floquet_lna.ui.reporting.findings import findings
from floquet_lna.ui.reporting.notes import paragraphs
from floquet_lna.ui.reporting.recipe import MODEL_FILE, recipe
from floquet_lna.ui.reporting.rendering import render
from floquet_lna.ui.reporting.sensitivity import Ranked, ranked

if TYPE_CHECKING:
    import xarray as xr

Context = dict[str, Any]

_MOST_PEAKS = 8

# The plots of each section, by kind, with their captions.
_CYCLE = {
    "orbit": "One period of the cycle.",
    "phase_plane": "The cycle in the plane of two variables.",
    "multipliers": "Floquet multipliers. The nearer one is to the circle, the more slowly a disturbance decays.",
    "phase_response": "How far a small kick advances the rhythm, by the time at which it is given.",
}
_SPECTRA = {
    "observed": "What is observed, over one period of the cycle.",
    "spectrum": "Power spectra of the fluctuations, with their peaks marked.",
    "autocorrelation": "How long a fluctuation is remembered.",
}
_SOURCES = {
    "phase_diffusion": "What makes the timing drift.",
    "variance": "What causes the variance, summed over the components in the model's own units.",
}
_SENSITIVITY = {
    "phase_diffusion": "Which parameters change the drift in timing most.",
    "variance": "Which change the largest variance most.",
    "period": "Which change the period most.",
}
_COMPARISON = {
    "spectrum": "Spectra. The theory has passed through the same window and sampling as the simulation.",
    "autocorrelation": "Autocorrelations, in theory and in simulation.",
    "ratio": "The simulated spectra as multiples of the theory's.",
}


def page_of(found: Analysis) -> str:
    document = open_document(Source(found.model.source, is_original=False))
    about = found.attractor
    noise = found.noise
    peaks = noise.peaks(components(noise, None)) if noise else None

    return render(
        "analysis.html",
        title=found.model.name,
        findings=findings(found, peaks),
        warnings=_warnings(found),
        cycle=_cycle(found, about) if isinstance(about, LimitCycle) else None,
        steady_state=_steady_state(found, about) if isinstance(about, SteadyState) else None,
        noise=_noise(found, noise, peaks) if noise and peaks is not None else None,
        sensitivity=_sensitivity(ranked(noise)) if noise else None,
        comparison=_comparison(found.comparison) if found.comparison else None,
        model=model_context(found.model, document),
        recipe=recipe(found, document),
    )


def _warnings(found: Analysis) -> list[str]:
    lines = [capitalised(text) for text in found.warnings]
    return lines + [f"In reading the model: {note}." for note in found.model.notes]


def capitalised(text: str) -> str:
    """A first word that has a capital in it is an id, and stays as it is."""
    return text[:1].upper() + text[1:] if text.split()[0].islower() else text


def _cycle(found: Analysis, cycle: LimitCycle) -> Context:
    shown = overview_multipliers(cycle)
    pairs = zip(shown.multipliers, shown.multiplier_errors, strict=True)
    return {
        "which": "All" if len(shown.logarithms) == solved(cycle).orbit.size else "The leading",
        "summary": found.attractor_table(),
        "multipliers": [(_complex(multiplier), f"{error:.0e}") for multiplier, error in pairs],
        "images": images(cycle, _CYCLE),
        "most_shown": MOST_SPECIES,
        "variables": len(cycle.species),
    }


def _complex(z: complex) -> str:
    if not z.imag:
        return f"{z.real:.6g}"
    sign = "-" if z.imag < 0 else "+"
    return f"{z.real:.6g} {sign} {abs(z.imag):.6g}i"


def _steady_state(found: Analysis, state: SteadyState) -> Context:
    names = Names(found.model)
    values = state.system.observe(0.0, state.state, state.parameters)
    pairs = zip(state.system.labels, values, strict=True)
    return {
        "summary": found.attractor_table(),
        "variables": [(names.with_unit(key), f"{value:.6g}") for key, value in pairs],
    }


def _noise(found: Analysis, noise: LinearNoise, peaks: xr.Dataset) -> Context:
    names = Names(found.model, noise.observe)
    highest = peaks.isel(peak=~at_zero(peaks)).isel(peak=slice(_MOST_PEAKS))
    columns = [highest[key].values.tolist() for key in ("component", "label", "frequency", "height", "width")]
    rows = []
    for name, label, omega, height, width in zip(*columns, strict=True):
        figures = (math.tau / omega, omega / math.tau, omega, height)
        rows.append((names[name], label, *(f"{figure:.4g}" for figure in figures), f"{width:.3g}"))

    drawn = cheap_kinds(noise)
    frequencies = [titled("period", names.time), f"cycles per {names.time or 'unit time'}", "ω"]
    return {
        "summary": found.noise_table(),
        "observed": _observed(noise),
        "extrinsic_header": ["fluctuating parameter", "CV", titled("correlation time", names.time)],
        "extrinsic": [(name, f"{f.cv:g}", f"{f.correlation_time:g}") for name, f in noise.extrinsic.items()],
        "peak_header": ["component", "peak", *frequencies, "height", "width in ω"],
        "peaks": rows,
        "spectra": images(noise, {kind: text for kind, text in _SPECTRA.items() if kind in drawn}),
        "sources": images(noise, {kind: text for kind, text in _SOURCES.items() if kind in drawn}),
        "selection": "the first in the model" if overview_of(noise).is_vast else "those with the largest variance",
        "most_shown": MOST_COMPONENTS,
        "variables": len(noise.components),
    }


def _observed(noise: LinearNoise) -> list[tuple[str, ...]]:
    if not noise.observe:
        return []
    means = observed_means(noise)
    if overview_of(noise).is_vast:
        return [(name, formula, f"{means[name]:.4g}", "not computed") for name, formula in noise.observe.items()]
    variances = overview_of(noise).mean_variances()
    return [
        (name, formula, f"{means[name]:.4g}", f"{math.sqrt(max(variances[name], 0)):.4g}")
        for name, formula in noise.observe.items()
    ]


def _sensitivity(table: Ranked) -> Context:
    return {"table": table, "images": images(Ranking(table.dataset), _SENSITIVITY) if table.dataset else []}


def _comparison(comparison: Comparison) -> Context:
    return {"summary": summary_of(comparison), "images": images(comparison, _COMPARISON)}


def model_context(model: Network, document: Document) -> Context:
    parameters = zip(model.parameter_ids, model.parameters, strict=True)
    notes = document.model.child("notes")
    return {
        "parameters": [(name, f"{value:.10g}") for name, value in parameters],
        "variables": [(v.id, v.name, v.unit) for v in model.variables if not v.id.startswith(HIDDEN)],
        "notes": paragraphs(notes) if notes else [],
        "file_name": MODEL_FILE,
        "address": data_address("application/octet-stream", document.text.encode(errors="replace")),
    }
