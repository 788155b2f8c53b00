"""The derivatives of all the figures by many parameters at once, from one adjoint solution for each figure."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from floquet_lna.expressions.graph import ordered
from floquet_lna.noise.sensitivity.coefficients import Coefficients
from floquet_lna.noise.sensitivity.corners import parts_switches, reverses_rates
from floquet_lna.noise.sensitivity.cycle.adjoint import CycleAdjoint
from floquet_lna.noise.sensitivity.cycle.meshes import orbits, resolvable
from floquet_lna.noise.sensitivity.cycle.stages import Stages
from floquet_lna.noise.sensitivity.figures import Figures
from floquet_lna.noise.sensitivity.stationary import StationaryAdjoint
from floquet_lna.noise.sensitivity.tangents import CycleTangent, Directions, steady_motion
from floquet_lna.noise.sensitivity.variations import Variation
from floquet_lna.noise.theory.cyclic import CyclicNoise
from floquet_lna.noise.theory.fluctuations import Fluctuations
from floquet_lna.noise.theory.stationary import StationaryNoise
from floquet_lna.numerics.radau import STAGES
from floquet_lna.support.arrays import Array
from floquet_lna.support.memory import check_dense

_SHARP = 1e-6  # half-width / frequency. A narrower line's formula is right to this, and differences across it are not
_OVERHEAD = 8  # variables: what a step costs beside its matrices
_MATRICES = 12  # held at once for each stage
_ADVICE = "Use cycle.period_sensitivity(), or differences of phase_diffusion and spectrum()."
_MOST_ENTRIES = 3e7  # of the orbit's derivative on the theory's mesh, for one batch of parameters: 240 MB


def has_adjoint(theory: Fluctuations, row: int) -> bool:
    """Whether a component is a smooth function of the present state, in a frame that needs only the flow."""
    if theory.frame == "frenet":
        return False
    readout = theory.readout
    formula = readout.formulas[row]
    return not len(readout.windows_of(row)) and not set(ordered([formula])) & set(readout.switches)


def adjoint_work(theory: Fluctuations) -> float:
    """In proportion to the time that one component takes. A step counts again for each e-fold of its stiffness."""
    if not isinstance(theory, CyclicNoise):
        return float(len(theory.exponents) + _OVERHEAD) ** 2
    deviation = theory.deviation
    stiffness = deviation.orbit.fastest_rates[deviation.parent_steps(deviation.mesh)] * deviation.mesh.lengths
    return float((1 + np.log1p(stiffness / STAGES)).sum() * (deviation.orbit.size + _OVERHEAD) ** 2)


def adjoint_slopes(
    theory: Fluctuations, size: float, figures: Figures, variations: Sequence[Variation], progress: bool | None
) -> Array:
    """[figure, parameter]. NaN where a slope is not finite or does not converge, or at a corner."""
    coefficients = Coefficients(theory, figures.rows)
    if isinstance(theory, StationaryNoise):
        motion, finite = steady_motion(theory.point, _directions(variations))
        slopes = _of_components(StationaryAdjoint(theory, figures.rows, coefficients, motion), figures, size)
        corners = reverses_rates(theory.sources, motion, np.array([v.value for v in variations]))
        return np.where(finite & ~corners & np.isfinite(figures.values)[:, None], slopes, np.nan)

    assert isinstance(theory, CyclicNoise)
    each = len(theory.deviation.mesh) * STAGES * theory.deviation.orbit.system.size
    count = max(1, int(_MOST_ENTRIES // each))
    found = []
    for batch in (variations[first : first + count] for first in range(0, len(variations), count)):
        on_meshes = _on_meshes(theory, size, figures, coefficients, batch, progress)
        estimates = ((fine, abs(fine - coarse)) for coarse, fine in pairwise(on_meshes))
        found.append(figures.settled(estimates, np.array([v.value for v in batch])))
    return np.hstack(found)


def _directions(variations: Sequence[Variation]) -> Directions:
    state = np.column_stack([v.state_slopes for v in variations])
    return Directions(state, np.column_stack([v.parameter_slopes for v in variations]))


def _on_meshes(
    theory: CyclicNoise,
    size: float,
    figures: Figures,
    coefficients: Coefficients,
    variations: Sequence[Variation],
    progress: bool | None,
) -> Iterator[Array]:
    """[figure, parameter], on ever finer meshes."""
    directions = _directions(variations)
    values = np.array([v.value for v in variations])
    followed = resolvable(theory, figures.frequencies)
    sharp = followed & (figures.half_widths < _SHARP * figures.frequencies) & (theory.lines is not None)

    for orbit in orbits(theory, figures.frequencies[followed].max(initial=0)):
        check_dense(_MATRICES * STAGES * len(orbit.mesh), orbit.size, "the sensitivity", _ADVICE)
        tangent = CycleTangent(orbit, directions)
        adjoint = CycleAdjoint(Stages(theory, figures.rows, coefficients, tangent), progress)
        slopes = _of_components(adjoint, figures, size, followed & ~sharp)

        slopes[figures.place("period")] = tangent.period
        if theory.free_phase:
            diffusion = adjoint.phase_diffusion[1][0] / size if theory.free_phase.diffuses else 0.0
            slopes[figures.place("phase_diffusion")] = diffusion
        if sharp.any():
            frequencies = figures.frequencies[sharp]
            orders = np.round(frequencies * orbit.period / (2 * np.pi))
            slopes[figures.place("peak_frequency")][sharp] = -np.outer(frequencies, tangent.period / orbit.period)
            slopes[figures.place("peak_height")][sharp] = adjoint.line_heights(orders, np.flatnonzero(sharp))[1] / size

        corners = parts_switches(tangent, values) | reverses_rates(theory.sources, tangent.motion, values)
        yield np.where(tangent.finite & ~corners, slopes, np.nan)


def _of_components(
    adjoint: StationaryAdjoint | CycleAdjoint, figures: Figures, size: float, wanted: Array | bool = True
) -> Array:
    """[figure, direction], with the variances and the `wanted` [component] peaks, and NaN for the rest.

    At the top of a peak ∂P/∂ω = 0, so δω = -δ(∂P/∂ω) / (∂²P/∂ω²), and its height changes by δP at a fixed ω.
    """
    slopes = np.full((len(figures.values), adjoint.directions), np.nan)
    if not len(figures.rows):
        return slopes
    slopes[figures.place("variance")] = adjoint.variances()[1] / size
    frequencies = slopes[figures.place("peak_frequency")]
    heights = slopes[figures.place("peak_height")]

    if len(at_zero := np.flatnonzero(wanted & (figures.frequencies == 0))):
        frequencies[at_zero] = 0
        heights[at_zero] = adjoint.powers(np.zeros(len(at_zero)), at_zero)[1] / size

    if len(away := np.flatnonzero(wanted & (figures.frequencies > 0))):
        reaches = figures.reaches[away]
        omega = figures.frequencies[away] + reaches * np.array([[-1.0], [0.0], [1.0]])
        powers, changes = adjoint.powers(omega.ravel(), np.tile(away, 3))
        below, middle, above = powers.reshape(3, -1, 1)
        of_below, of_middle, of_above = changes.reshape(3, len(away), -1)

        # On this mesh the top lies `offset` reaches from the middle.
        bend = 2 * middle - below - above
        bend[bend == 0] = np.nan  # too flat a top for this mesh
        offset = (above - below) / (2 * bend)
        tilt = (of_above - of_below) / 2
        of_bend = 2 * of_middle - of_below - of_above
        frequencies[away] = reaches[:, None] * (tilt - offset * of_bend) / bend
        heights[away] = (of_middle + offset * tilt - offset**2 * of_bend / 2) / size
    return slopes
