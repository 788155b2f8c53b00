"""Whether measured runs agree with the theory, in numbers and in words."""

from __future__ import annotations

import numpy as np

from floquet_lna.noise.checking.measuring import Measured
from floquet_lna.noise.checking.plan import Plan
from floquet_lna.noise.theory.fluctuations import Fluctuations
from floquet_lna.support.arrays import Array

_FALSE_ALARM = 1e-3  # the chance that a right theory is rejected
_LARGEST_RMS = 2  # standard errors
_WIDEST_ERROR = 0.2  # relative. With wider error bars, no agreement is claimed
_NO_VARIANCE = 1e-20  # of the largest: less is rounding
_THEORY_ROUNDING = 1e-7  # of a curve's highest point, which is no deviation
_NEAR_MINIMUM = 3  # times the minimum size, below which a disagreement is put down to the size


def _noisy(theory: Fluctuations, variances: Array) -> Array:
    """[component]: which have fluctuations to compare. Nothing lies across a cycle in one dimension."""
    if theory.frame != "species" and not len(theory.exponents):
        return np.zeros(len(variances), bool)
    return variances > _NO_VARIANCE * variances.max(initial=0)


def _deviations(expected: Array, mean: Array, error: Array) -> Array:
    """In standard errors. A spectrum's error goes with its height, so there the logarithms are compared."""
    floor = _THEORY_ROUNDING * expected.max(axis=1, keepdims=True)
    gaps = mean - expected
    heights = mean[0] + floor[0]
    gaps[0] = heights * np.log(heights / (abs(expected[0]) + floor[0]))
    return (abs(gaps) / np.hypot(error, floor)).ravel()


def _chance_limit(points: int, runs: int) -> float:
    """What the largest of so many deviations rarely exceeds: Student's t, with the chance shared among the points."""
    from scipy.stats import t as student

    limit = float(student.isf(_FALSE_ALARM / (2 * points), runs - 1))
    # A mean of periodograms is skewed, which widens one tail by a Cornish-Fisher term.
    return limit + (2 * limit**2 + 1) / (12 * np.sqrt(runs))


class Agreement:
    """`expected` is the theory's counterpart of `measured.mean`. `Comparison` describes the attributes."""

    def __init__(self, theory: Fluctuations, plan: Plan, expected: Array, measured: Measured) -> None:
        mean, error, phase = measured
        variances = expected[1, 0]
        noisy = _noisy(theory, variances)
        deviations = _deviations(expected[..., noisy], mean[..., noisy], error[..., noisy])

        precision = np.inf  # the relative error of the main figure
        diffusion = theory.free_phase.diffusion(plan.size) if theory.free_phase else 0.0
        if phase and diffusion > 0 and not phase.reason:
            deviations = np.append(deviations, abs(phase.value - diffusion) / phase.error)
            precision = phase.error / diffusion

        is_far_out = False  # among the many points of the curves, few runs can hide a variance that is plainly wrong
        self.variance_text = "zero, as in theory: nothing fluctuates in this frame"
        if noisy.any():
            ratios = mean[1, 0, noisy] / variances[noisy]
            worst = np.argmax(abs(ratios - 1))
            precision = (error[1, 0, noisy] / variances[noisy])[worst]
            chance = precision * _chance_limit(len(ratios), plan.runs)
            is_far_out = abs(ratios[worst] - 1) > max(_WIDEST_ERROR, chance)
            name = np.array(theory.labels)[noisy][worst]
            self.variance_text = f"{ratios[worst]:.3f} ± {precision:.3f} times the theory's, for {name}"

        if not len(deviations):
            deviations = np.array([np.nan])
        self.largest = float(deviations.max())
        self.rms = float(np.sqrt((deviations**2).mean()))
        self.limit = _chance_limit(len(deviations), plan.runs)
        is_close = self.largest < self.limit and self.rms < _LARGEST_RMS and not is_far_out
        self.agrees = bool(is_close and precision < _WIDEST_ERROR)

        self.verdict = self._verdict(plan.size, plan.minimum_size)
        if theory.sources.extrinsic.names and self.largest >= self.limit:
            self.verdict += " No size mends a difference that comes from fluctuating parameters: try a smaller cv."
        if phase and phase.reason:
            self.verdict += f" The phase diffusion was not measured: {phase.reason}"

    def _verdict(self, size: float, minimum: float) -> str:
        if self.agrees:
            return "Theory and simulation agree within the error bars."
        if np.isnan(self.largest):
            return "Inconclusive: there was nothing to compare."
        if self.largest < self.limit:
            small = f" The size is below the minimum, {minimum:.2g}." if size < minimum else ""
            return f"Inconclusive: the runs scatter too widely to test the theory. Compare with more runs.{small}"
        if size < _NEAR_MINIMUM * minimum:
            return (
                f"They disagree because the system is too small: its size is {size:g}, and the linear "
                f"noise approximation needs well over {minimum:.2g}. Trust the simulated spectra and variances."
            )
        return (
            "They disagree by more than the error bars. Compare again at ten times the size: a difference that comes "
            "from the system being too small will fall tenfold."
        )
