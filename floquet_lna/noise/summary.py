"""The rows that a `LinearNoise` prints."""

from __future__ import annotations

import numpy as np

from floquet_lna.errors import listed
from floquet_lna.model.wording import named, percent_text
from floquet_lna.noise.overview import Overview
from floquet_lna.noise.peaks import BROAD, LOBE, Peak
from floquet_lna.noise.theory.fluctuations import Fluctuations
from floquet_lna.noise.theory.free_phase import FreePhase

Rows = list[tuple[str, str]]

_NO_LIMIT = 1e-6  # a smaller minimum size is the rounding of terms that vanish
_MOST_PEAKS = 3


def summary_rows(overview: Overview, scaled: bool, limits: dict[str, float] | None) -> Rows:
    """`limits` are None where they would take too long to find."""
    theory = overview.theory
    size = overview.size
    extrinsic = theory.sources.extrinsic
    unit = theory.network.time_unit
    note = " (variances go as 1 / size)" if scaled and not theory.lines and not extrinsic.names else ""
    rows = [("frame", theory.frame), ("system size", f"{size:g}{note}"), ("minimum size", _limit(theory, limits))]

    readout = theory.readout
    if readout.chosen:
        pairs = zip(readout.labels, readout.texts, strict=True)
        rows.append(("observed", listed([name if name == text else f"{name} = {text}" for name, text in pairs])))
    for name, cv, time in zip(extrinsic.names, extrinsic.cvs, extrinsic.correlation_times, strict=True):
        rows.append((f"fluctuating {name}", f"CV {cv:.3g}, correlation time {_time(time, unit)}"))

    rows += theory.summary_rows()
    if theory.period:
        rows.append(("cycle", _frequency(2 * np.pi / theory.period, unit, "ω0")))
    if theory.free_phase:
        rows += _phase_rows(theory.free_phase, size, unit)
    if theory.is_large:
        rows.append(("peaks", "not sought for so large a model: call peaks() with a few components"))
    elif overview.noisiest:
        rows += _peak_rows(overview)
    if theory.sources.split:
        rows.append(("split reactions", listed(theory.sources.split)))
    return rows + theory.sources.coordinates.system.remarks()


def _time(value: float, unit: str) -> str:
    return f"{value:.4g} {unit}".strip()


def _frequency(omega: float, unit: str, symbol: str = "ω") -> str:
    """Such as "ω = 0.2618, period 24 h, 0.04167 cycles per h"."""
    period = 2 * np.pi / omega
    return f"{symbol} = {omega:.4g}, period {_time(period, unit)}, {1 / period:.4g} cycles per {unit or 'unit time'}"


def _limit(theory: Fluctuations, limits: dict[str, float] | None) -> str:
    if limits is None:
        return "not computed for so large a model: read minimum_system_size"
    reason, minimum = next(iter(limits.items()))
    if minimum > _NO_LIMIT:
        return f"{minimum:.2g}, below which {reason}"
    return "none: the rates are linear" if theory.firing_rate() else "none: no reaction fires"


def _phase_rows(phase: FreePhase, size: float, unit: str) -> Rows:
    sources = phase.deviation.sources
    terms = sources.by_reaction(phase.diffusion_by_channel)
    diffusion = _time(phase.diffusion(size), unit)
    if terms.sum():
        [largest] = named(sources.coordinates.system.network, [sources.reactions[terms.argmax()]])
        diffusion += f", {percent_text(terms.max() / terms.sum())} of it from {largest}"

    coherence = phase.coherence_time(size)
    return [
        ("phase diffusion", diffusion),
        ("period CV", f"{phase.period_cv(size):.3g} (long-run)"),
        ("coherence time", f"{_time(coherence, unit)} ({coherence / phase.period:.3g} periods)"),
    ]


def _peak_rows(overview: Overview) -> Rows:
    """The highest peak of each of the noisiest components. They are sought as for a plot, which then has them too."""
    theory = overview.theory
    sought = overview.shown
    peaks = overview.peaks(sought)

    names = list(overview.noisiest[:_MOST_PEAKS])
    titles = names if theory.readout.chosen else named(theory.network, names)
    own = [[peak for peak in peaks if sought[peak.component] == name] for name in names]
    unit = theory.network.time_unit
    return [(f"peak of {title}", _highest(found, unit)) for title, found in zip(titles, own, strict=True)]


def _highest(peaks: list[Peak], unit: str) -> str:
    """A spectrum that only falls from ω = 0 shows no rhythm, and is not said to peak there."""
    away = [peak for peak in peaks if not peak.at_zero]
    if not away:
        return "none away from ω = 0"

    top = peaks[0]
    if top.at_zero:
        resonances = [peak for peak in away if peak.label not in (BROAD, LOBE)]
        if not resonances:
            return "no resonance: the spectrum is highest at ω = 0"
        top = resonances[0]

    text = f"{_frequency(top.frequency, unit)} ({top.label}), height {top.height:.4g}, width {top.width:.3g}"
    return text if top is peaks[0] else f"{text}; the spectrum is higher at ω = 0"
