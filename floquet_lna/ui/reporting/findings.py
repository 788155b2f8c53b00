"""What an analysis found, in plain words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from floquet_lna.attractor.cycle import LimitCycle, overview_multipliers
from floquet_lna.dynamics.steady import SteadyState
from floquet_lna.errors import listed
from floquet_lna.model.wording import cycles_text, percent_text
from floquet_lna.noise.comparison import Comparison
from floquet_lna.noise.linear import LinearNoise, overview_of
from floquet_lna.ui.analysis import Analysis
from floquet_lna.ui.names import Names, at_zero

if TYPE_CHECKING:
    import xarray as xr

_SMALL_CV = 0.1  # timing noise is quoted at a size where the period CV is below this, and so linear
_GONE = 0.01  # a disturbance that shrinks to this share has died away
_NEARLY_ONE = 0.95  # above this, two digits could round a stable multiplier to 1
_NO_LEAST_SIZE = 1e-6  # a minimum size below this is rounding error: the rates are linear
_TIE = 1e-4  # relative; shares that symmetry makes equal agree at least this well
_MOST_TIED = 4
_DIGITS_IN_FULL = 10  # a longer number is written with an exponent
_LEFT_OUT = (
    "The model is so large that its variances and autocorrelations are left out, and the system size that the linear "
    "noise approximation needs has not been found: see covariance, autocorrelation and minimum_system_size."
)


def findings(found: Analysis, peaks: xr.Dataset | None) -> list[str]:
    """`peaks` include those of the noisiest component."""
    names = Names(found.model)
    if isinstance(found.attractor, LimitCycle):
        lines = list(_cycle(found.attractor, names))
    else:
        lines = list(_steady_state(found.attractor, names))

    noise = found.noise
    if noise is None or peaks is None:
        return [*lines, f"There are no noise figures: {found.refusal}"]

    lines.append(_LEFT_OUT if overview_of(noise).is_vast else _validity(noise))
    if noise.cycle and not noise.cycle.forced:
        lines += _timing(noise, noise.cycle, names)
    if not overview_of(noise).is_vast:
        lines += _fluctuations(noise, peaks, names)
        lines += [_extrinsic(noise)] if noise.extrinsic else []

    if found.comparison:
        lines.append(_comparison(found.comparison))
    else:
        lines.append("These figures have not been checked against exact simulation.")
    return lines


def _number(value: float, digits: int = 3) -> str:
    """Such as 20,000 for 2e+04."""
    rounded = float(f"{value:.{digits}g}")
    if 1 <= rounded < 10**_DIGITS_IN_FULL:
        return f"{rounded:,.{_DIGITS_IN_FULL}g}"
    return f"{rounded:.{digits}g}"


def _time(value: float, names: Names, digits: int = 3) -> str:
    return f"{_number(value, digits)} {names.time or 'time units'}"


def _cycle(cycle: LimitCycle, names: Names) -> Iterator[str]:
    how = "is locked to its forcing" if cycle.forced else "oscillates by itself"
    yield f"The model {how}, and repeats every {_time(cycle.period, names, 6)}."

    nontrivial = overview_multipliers(cycle).multipliers[int(not cycle.forced) :]
    if not cycle.stable:
        yield "The cycle is not stable: some small disturbances do not die away."
    elif len(nontrivial):
        scope = "" if cycle.forced else ", other than a shift in timing,"
        yield f"The cycle is stable: a small disturbance{scope} {_fate(nontrivial[0])}"


def _fate(leading: complex) -> str:
    """What the leading multiplier does to a disturbance."""
    modulus = abs(leading)
    if modulus < _GONE:
        return "dies away within one period."

    digits = 2 if modulus < _NEARLY_ONE else 6
    shrinks = f"shrinks in the long run to {modulus:.{digits}g} of its size each period."
    if leading.imag:
        return f"{shrinks} It spirals in as it does so: the leading multipliers are complex."
    return shrinks


def _steady_state(state: SteadyState, names: Names) -> Iterator[str]:
    yield "The model does not oscillate by itself: it settles to a steady state."
    if state.stable and len(state.eigenvalues):
        decay = _time(-1 / state.eigenvalues[0].real, names)
        yield f"The steady state is stable: the slowest disturbance shrinks by a factor e in {decay}."


def _is_recorded(noise: LinearNoise) -> bool:
    """Whether the figures are of the whole time series, oscillation and all, which do not scale with the size."""
    return noise.frame == "species" and noise.cycle is not None and not noise.cycle.forced and noise.phase_diffusion > 0


def _validity(noise: LinearNoise) -> str:
    size = _number(noise.system_size, 6)
    least = noise.minimum_system_size
    if least <= _NO_LEAST_SIZE:
        return f"The noise figures are for system size {size}. No least size was found for this model."

    need = f"The linear noise approximation needs a system size of about {_number(least, 2)} or more"
    cause = f"below that, {next(iter(noise.size_limits))}"
    if noise.scaled and least > 1 and not _is_recorded(noise) and not noise.extrinsic:
        return f"{need}: {cause}. The section on noise is scaled to size 1: divide its variances by your size."
    if noise.system_size < least:
        return f"Do not rely on the noise figures at this size, {size}. {need}: {cause}."
    return f"{need}, and the size here is {size}."


def _timing(noise: LinearNoise, cycle: LimitCycle, names: Names) -> Iterator[str]:
    """With the size N, the period CV goes as 1 / √N, and the coherence time as N."""
    if not noise.phase_diffusion:
        return

    size = _size_to_quote(noise)
    gain = size / noise.system_size
    percent = 100 * noise.period_cv / np.sqrt(gain)
    periods = noise.coherence_time * gain / cycle.period
    yield (
        f"At system size {_number(size, 6)}, the long-run period CV is {_number(percent, 2)}%, and the rhythm stays "
        f"coherent for about {_number(periods, 2)} periods. Single measured intervals can vary by more or by less: "
        "see interval_cv."
    )
    yield f"The largest source of timing noise is {_largest(noise.phase_diffusion_by_reaction, noise, names)}."


def _size_to_quote(noise: LinearNoise) -> float:
    """The user's size. If they gave none, size 1 would mislead, so the first power of ten at which the theory holds."""
    if not noise.scaled or noise.extrinsic:  # extrinsic noise does not scale with the size
        return noise.system_size
    least = max(1, 0 if overview_of(noise).is_vast else noise.minimum_system_size, (noise.period_cv / _SMALL_CV) ** 2)
    return 10 ** np.ceil(np.log10(least))


def _fluctuations(noise: LinearNoise, peaks: xr.Dataset, names: Names) -> Iterator[str]:
    if not overview_of(noise).noisiest:
        return

    if _is_recorded(noise):
        what, variance = "The swings of a recorded time series", "variance across the cycle"
    elif noise.frame == "species":
        what, variance = "Fluctuations", "variance"
    else:
        what, variance = "Fluctuations across the cycle", "variance across the cycle"

    component = overview_of(noise).noisiest[0]
    where = f"the {component}" if noise.frame == "frenet" else Names(noise.network, noise.observe).with_id(component)
    own_peaks = peaks.isel(peak=peaks.component.values == component)
    yield f"{what} are largest in {where}{_highest_peak(own_peaks, names)}"
    yield f"The largest source of {variance} is {_largest(noise.variance_by_reaction, noise, names)}."


def _highest_peak(peaks: xr.Dataset, names: Names) -> str:
    """The end of the sentence about a component, given its peaks."""
    if not peaks.sizes["peak"]:
        return "."

    omega = float(peaks.frequency[0])
    label = str(peaks.label.values[0])
    if at_zero(peaks)[0]:
        return _beside_zero(peaks, names)

    text = f", and strongest at {_frequency(omega, names)}."
    if "μ" in label:
        text += f" This is a sideband, {label}, which only noise produces."
    if "λ" in label:
        text += " These are quasi-cycles, which only noise keeps going."
    return text


def _beside_zero(peaks: xr.Dataset, names: Names) -> str:
    others = peaks.frequency.values[~at_zero(peaks)]
    if not len(others):
        return ", whose spectrum has no peak away from zero."
    return f", whose spectrum is highest at frequency 0, with a lower peak at {_frequency(others[0], names)}."


def _frequency(omega: float, names: Names) -> str:
    return f"a period of {_time(2 * np.pi / omega, names)} (ω = {omega:.3g}, {cycles_text(omega, names.time)})"


def _extrinsic(noise: LinearNoise) -> str:
    parameters = list(noise.extrinsic)
    shares = f"{float(noise.variance_by_reaction.sel(reaction=parameters).sum()):.0%} of the variance"
    if noise.cycle and not noise.cycle.forced and noise.phase_diffusion:
        timing = float(noise.phase_diffusion_by_reaction.sel(reaction=parameters).sum()) / noise.phase_diffusion
        shares += f" across the cycle, and {timing:.0%} of the timing noise"
    return (
        f"At system size {_number(noise.system_size, 6)}, the fluctuations of {listed(parameters)} cause {shares}. "
        "Their noise does not fall as the size grows."
    )


def _largest(terms: xr.DataArray, noise: LinearNoise, names: Names) -> str:
    shares = terms.values / terms.values.sum()
    is_largest = shares > shares.max() * (1 - _TIE)
    sources = terms.reaction.values[is_largest].tolist()
    tied = [names.with_id(name) for name in sources]
    is_extrinsic = any(name in noise.extrinsic for name in sources)
    share = percent_text(shares.max())
    if len(tied) == 1:
        return f"the {'fluctuating parameter' if is_extrinsic else 'reaction'} {tied[0]}, with {share}"
    kind = "sources" if is_extrinsic else "reactions"
    return f"a tie between the {kind} {listed(tied, _MOST_TIED)}, with {share} each"


def _comparison(comparison: Comparison) -> str:
    runs = f"{comparison.runs:,} exact simulations at system size {_number(comparison.system_size, 6)}"
    return f"The theory was compared with {runs}. {comparison.verdict} {_worst_variance(comparison)}"


def _worst_variance(comparison: Comparison) -> str:
    fluctuating = list(overview_of(comparison.noise).noisiest)
    if not fluctuating:
        return "In theory, nothing fluctuates in this frame."

    variances = comparison.autocorrelation.isel(lag=0).sel(component=fluctuating)
    ratios = variances.simulation.values / variances.theory.values
    errors = variances.error.values / variances.theory.values
    worst = np.argmax(abs(ratios - 1))
    ratio = f"{ratios[worst]:.3f} ± {errors[worst]:.3f}"
    name = Names(comparison.noise.network, comparison.noise.observe).with_id(fluctuating[worst])
    return f"At worst, the simulated variance is {ratio} times the theory's, for {name}."
