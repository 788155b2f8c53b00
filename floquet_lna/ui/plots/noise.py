"""Plots of a LinearNoise."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from floquet_lna.noise.linear import LinearNoise, overview_of
from floquet_lna.noise.overview import MOST_COMPONENTS
from floquet_lna.ui.names import Names, at_zero, titled
from floquet_lna.ui.plots import canvas, sensitivity
from floquet_lna.ui.plots.canvas import GREY, PLAIN, Painter, Species

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

_NEED_THE_COVARIANCE = ("autocorrelation", "variance")
_MOST_MARKS = 8
_MOST_BARS = 10
_DEPTH = 1e-8  # a spectrum's axis reaches this far below the lowest curve's top
_ROOM_FOR_MARKS = 0.45  # above the curves, as a share of their range

# As shares of the frequency axis.
_MARK_WIDTH = 0.035  # of a line of text, turned upright
_AT_ZERO = 1e-6  # a peak this near the origin is not an oscillation


def kinds(noise: LinearNoise) -> dict[str, Painter]:
    painters: dict[str, Painter] = {"spectrum": _spectrum, "autocorrelation": _autocorrelation}
    if noise.cycle and not noise.cycle.forced:
        painters["phase_diffusion"] = _phase_diffusion
    painters["variance"] = _variance
    if noise.observe and noise.cycle:
        painters["observed"] = _observed
    return painters | {"sensitivity": _sensitivity}


def cheap_kinds(noise: LinearNoise) -> list[str]:
    """Those for an overview."""
    return [kind for kind in kinds(noise) if not (overview_of(noise).is_vast and kind in _NEED_THE_COVARIANCE)]


def components(noise: LinearNoise, species: Species) -> list[str]:
    """By default, those with the largest variances, or the first few of a vast model."""
    return canvas.chosen(species, noise.components, overview_of(noise).noisiest, MOST_COMPONENTS)


def heading(noise: LinearNoise, shown: list[str]) -> str:
    title = canvas.heading(noise.network, shown, noise.components)
    frame = "as observed" if noise.observe and noise.frame == "species" else f"{noise.frame} frame"
    extrinsic = ", extrinsic noise" if noise.extrinsic else ""
    return f"{title}\n{frame}, system size {noise.system_size:g}{extrinsic}"


def _spectrum(ax: Axes, noise: LinearNoise, species: Species) -> None:
    names = Names(noise.network, noise.observe)
    shown = components(noise, species)
    overview = overview_of(noise)
    omega = overview.theory.features.frequencies()
    spectrum = overview.spectrum(shown)
    peaks = noise.peaks(shown)

    lines = canvas.curves(ax, omega, spectrum, shown)
    for name, line in zip(shown, lines, strict=True):
        own = peaks.isel(peak=peaks.component.values == name)
        ax.plot(own.frequency, own.height, "o", markersize=3.5, color=line.get_color())

    ax.set_xlim(0, float(omega[-1]))
    marks = _mark_peaks(ax, peaks, float(omega[-1]))
    if at_zero(peaks).all():
        ax.text(0.03, 0.03, "no peak away from zero", transform=ax.transAxes, fontsize="small")
    tops = spectrum.max(axis=0)
    floor = _DEPTH * tops[tops > 0].min(initial=np.inf)
    canvas.log_scale(ax, spectrum, floor, _ROOM_FOR_MARKS if marks else canvas.HEADROOM)

    power = titled("power spectrum", names.variance_unit(shown, times_time=True))
    canvas.label(ax, names.frequency, power, heading(noise, shown))
    canvas.period_axis(ax, names.time)
    canvas.legend(ax, lines, names.entries(shown))


def _mark_peaks(ax: Axes, peaks: xr.Dataset, span: float) -> int:
    """Names the highest peaks along the top, as many as have room."""
    marked: dict[str, float] = {}
    for text, frequency in zip(peaks.label.values.tolist(), peaks.frequency.values.tolist(), strict=True):
        has_room = all(abs(frequency - other) > _MARK_WIDTH * span for other in marked.values())
        has_new_name = frequency > _AT_ZERO * span and text not in ("0", "broad", *marked)
        if has_room and has_new_name and len(marked) < _MOST_MARKS:
            marked[text] = frequency

    for text, frequency in marked.items():
        ax.axvline(frequency, color=GREY, linewidth=0.6, linestyle=":", zorder=1)
        place: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "rotation": 90, "ha": "left", "va": "top"}
        ax.text(frequency + 0.003 * span, 0.98, text, fontsize="x-small", clip_on=True, **place, **PLAIN)
    return len(marked)


def _autocorrelation(ax: Axes, noise: LinearNoise, species: Species) -> None:
    names = Names(noise.network, noise.observe)
    shown = components(noise, species)
    overview = overview_of(noise)
    values = overview.autocorrelation(shown)
    scales, quantity = correlation_scales(values[0], names.variance_unit(shown))

    ax.axhline(0, color=GREY, linewidth=0.6)
    lines = canvas.curves(ax, overview.theory.features.lags(), values / scales, shown)
    canvas.label(ax, titled("lag", names.time), quantity, heading(noise, shown))
    canvas.legend(ax, lines, names.entries(shown))


def correlation_scales(variances: np.ndarray, unit: str) -> tuple[np.ndarray, str]:
    """What to divide each curve by, and the axis label. Very unlike variances cannot share an axis as they are."""
    if variances.min() > 0 and variances.max() > canvas.UNLIKE * variances.min():
        return variances, "autocorrelation / variance in theory"
    return np.ones_like(variances), titled("autocorrelation", unit)


def _observed(ax: Axes, noise: LinearNoise, species: Species) -> None:
    """The formulas over one period of the cycle."""
    names = Names(noise.network, noise.observe)
    shown = components(noise, species)
    means = noise.mean().sel(component=shown)
    lines = canvas.curves(ax, means.time, means.values, shown)
    canvas.log_if_unlike(ax, means.values)

    title = canvas.heading(noise.network, shown, noise.components)
    canvas.label(ax, titled("time", names.time), titled("observed value", names.shared_unit(shown)), title)
    canvas.legend(ax, lines, names.entries(shown))


def _phase_diffusion(ax: Axes, noise: LinearNoise, _: Species) -> None:
    _ranked_bars(ax, noise, noise.phase_diffusion_by_reaction, "share of phase diffusion (%)")


def _variance(ax: Axes, noise: LinearNoise, _: Species) -> None:
    which = "transverse" if noise.cycle and not noise.cycle.forced else "total"
    _ranked_bars(ax, noise, noise.variance_by_reaction, f"share of {which} variance (%)")


def _sensitivity(ax: Axes, noise: LinearNoise, species: Species) -> None:
    """Of the phase diffusion; or of a variance, if there is none or a component is named."""
    diffuses = noise.cycle and not noise.cycle.forced and noise.phase_diffusion > 0
    figure = "phase_diffusion" if diffuses and species is None else "variance"
    shown = canvas.chosen(species, noise.components, overview_of(noise).noisiest, 1) if figure == "variance" else []

    ranking = sensitivity.Ranking(noise.sensitivity(scaled=True, components=shown))
    sensitivity.bars(figure, ax, ranking, species)


def _ranked_bars(ax: Axes, noise: LinearNoise, terms: xr.DataArray, quantity: str) -> None:
    """A bar for each of the largest `terms` [reaction], and one for the rest if they are several."""
    names = Names(noise.network)
    shares = 100 * terms.values / (terms.values.sum() or 1.0)
    order = np.argsort(-shares, kind="stable")
    top, rest = np.split(order, [_MOST_BARS if len(order) > _MOST_BARS + 1 else len(order)])

    sources = terms.reaction.values[top].tolist()
    texts = [names[name] + (" (extrinsic)" if name in noise.extrinsic else "") for name in sources]
    widths = list(shares[top])
    colours = ["C1" if name in noise.extrinsic else "C0" for name in sources]
    if len(rest):
        texts.append(f"{len(rest)} others")
        widths.append(shares[rest].sum())
        colours.append(GREY)

    bars = ax.barh(range(len(texts)), widths, color=colours)
    ax.bar_label(bars, [f"{width:.1f}" for width in widths], padding=2, fontsize="small")
    ax.set_yticks(range(len(texts)), texts, fontsize="small", **PLAIN)
    ax.set_ylim(len(texts) - 0.4, -0.6)
    ax.margins(x=0.14)

    size = f"\nsystem size {noise.system_size:g}" if noise.extrinsic else ""  # on which the shares then depend
    canvas.label(ax, quantity, "", canvas.heading(noise.network, longest=32) + size)
