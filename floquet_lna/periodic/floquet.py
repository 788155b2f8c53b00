"""Floquet multipliers, exponents and modes of an orbit, with estimates of their errors.

A small deviation is a sum of modes P(t) exp(μt) with periodic P, and the multipliers are exp(μT): the paper's eq. 8.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from floquet_lna.numerics.mesh import Mesh
from floquet_lna.numerics.products import product_logarithms
from floquet_lna.numerics.radau import STAGES, chunks, polynomial
from floquet_lna.periodic.orbit import Orbit
from floquet_lna.support.activity import doing
from floquet_lna.support.arrays import Array
from floquet_lna.support.memory import check_dense
from floquet_lna.support.progress import shown

_DECAY_PER_STEP = 4.0  # the largest rate × step at which a step follows a decay closely
_NEUTRAL = 1e-7  # a multiplier this near the unit circle cannot be told from one on it
_LARGEST_LOG_ERROR = 10  # uncapped, a very fast mode's error would make its zero multiplier look doubtful
_LARGEST_LOG = 300  # keeps exp() from overflow
_LEADING = -1  # the error of a logarithm below this has no bearing on stability
_SAFETY = 10  # the margin of stability, in errors
_RANK_TOLERANCE = 1e-11  # a singular value of a scaled saltation matrix this small is zero
_NEAR_TRIVIAL = 1e-2  # a logarithm this near 0 can disturb the trivial one
_UNDISTURBED = 1e-9  # a real trivial logarithm this small needs no repair
_HALVINGS = 4
_MULTIPLIER_TOLERANCE = 1e-6  # no further halving once the multipliers change less than this
_HUGE = 1e300  # stands in for an infinite error
_ROUNDING = 1e-13  # relative: the least error that is claimed
_FAST = -20  # a logarithm below this belongs to a mode fast enough to follow the Jacobian's eigenvalues
_DOUBTFUL = 1e-3  # the relative error at which a fast mode's logarithm is estimated from those instead
_MEETING = 0.05  # two eigenvalues that come within this share of their mean gap may have crossed
_TRACE_ERROR = 1e-9  # relative, of the mean trace
_SHIFT = 1e-12  # added to a logarithm, so that inverse iteration's matrix is not exactly singular

# What is held at once, in matrices for each step.
_MATRICES_PER_STEP = 6
_MATRICES_FOR_MODES = 30
_MATRICES_PER_TIME = 8  # of the modes
_ASK_FOR_FEWER = "leading_exponents(k) gives the first few without them, unless those decay too fast to be told apart."


@dataclass(frozen=True)
class Floquet:
    logarithms: Array  # of the multipliers, in their published order
    errors: Array  # of the logarithms
    trivial: int  # how many come first because the orbit is autonomous: 0 or 1

    @property
    def multipliers(self) -> Array:
        values = np.exp(self.logarithms)
        return np.where(self.logarithms.imag == np.pi, values.real, values)

    def exponents(self, period: float) -> Array:
        """The parts are divided alone, so that the exponent of a multiplier of 0 is not NaN."""
        return self.logarithms.real / period + 1j * (self.logarithms.imag / period)

    @property
    def multiplier_errors(self) -> Array:
        """|δρ| <= |ρ| exp(ε) ε for an error ε in log ρ, capped so that it stays finite."""
        log_bound = self.logarithms.real + np.minimum(self.errors, _LARGEST_LOG_ERROR)
        return np.exp(np.minimum(log_bound, _LARGEST_LOG)) * self.errors

    @property
    def non_trivial(self) -> Array:
        """The logarithms that decide stability."""
        return self.logarithms[self.trivial :]

    @property
    def margin(self) -> float:
        """The least distance from 1 that the modulus of a multiplier must keep to be called stable or unstable."""
        first = slice(self.trivial + 1)
        leading = self.errors[first][self.logarithms.real[first] > _LEADING]
        return max(_NEUTRAL, _SAFETY * float(leading.max(initial=0)))

    @property
    def growth(self) -> float:
        """The logarithm of the largest non-trivial modulus."""
        return float(self.non_trivial.real.max(initial=-np.inf))

    @property
    def stable(self) -> bool:
        return self.growth < -self.margin

    @property
    def unstable(self) -> bool:
        return self.growth > self.margin


def _scaled(orbit: Orbit, matrices: Array) -> Array:
    """Propagators [step, n, n] between the scaled variables of one step and those of the next."""
    return matrices * orbit.scales[:, None, :] / np.roll(orbit.scales, -1, axis=0)[:, :, None]


def logarithms(orbit: Orbit) -> Array:
    """Of the multipliers on the orbit's own mesh, which leaves the tiny ones of a stiff cycle tiny but inexact."""
    check_dense(_MATRICES_PER_STEP * len(orbit.mesh), orbit.size, "the whole set of multipliers", _ASK_FOR_FEWER)
    doing(f"finding the multipliers on {len(orbit.mesh):,} steps")
    values = product_logarithms(_scaled(orbit, orbit.propagators), orbit.feedback_groups)
    values[len(values) - _forgotten(orbit) :] = -np.inf
    return in_published_order(values, orbit.forced)


def in_published_order(values: Array, forced: bool) -> Array:
    """Logarithms by falling real part, with the trivial one brought to the front if there is one."""
    if forced:
        return values

    nearest = np.argsort(abs(values))
    trivial = values[nearest[0]]
    rest = values[nearest[1:]]
    disturbed = trivial.imag != 0 or abs(trivial) > _UNDISTURBED
    if disturbed and len(rest) and abs(rest[0]) < _NEAR_TRIVIAL:
        # Two eigenvalues near 1 disturb each other, but their product stays right.
        rest[0] = (rest[0] + trivial).real
        trivial = abs(trivial) ** 2 + 0j
    return np.array([trivial, *sorted(rest, key=lambda z: (-z.real, -z.imag))])


def _forgotten(orbit: Orbit) -> int:
    """The most directions of the state that one event forgets. Each gives a multiplier of 0."""
    if not any(ending.resets or ending.on_state for ending in orbit.endings):
        return 0
    scales = orbit.largest_scales
    return orbit.size - int(np.linalg.matrix_rank(orbit.saltations * scales / scales[:, None], _RANK_TOLERANCE).min())


def rough_floquet(orbit: Orbit) -> Floquet:
    """Enough to judge stability."""
    values = logarithms(orbit)
    return Floquet(values, np.full(len(values), 0.0 if orbit.forced else abs(values[0])), int(not orbit.forced))


def _step_budget(orbit: Orbit) -> int:
    """The most steps worth spending on multipliers. A step costs about n**2.5, plus a fixed overhead."""
    return int(np.clip(4e6 / (orbit.size + 8) ** 2.5, 0, 4000))


def resolving(orbit: Orbit) -> tuple[Orbit, bool]:
    """The orbit on a mesh that follows even its fastest decay if that is affordable, and whether it does."""
    parts = np.maximum(1, np.ceil(orbit.fastest_rates * orbit.mesh.lengths / _DECAY_PER_STEP))
    affordable = max(_step_budget(orbit), 1.5 * len(parts))  # half as many again never matters
    if parts.sum() > affordable:
        return orbit, False
    return (orbit.on(orbit.mesh.split(parts)) if parts.max() > 1 else orbit), True


def differences(values: Array, others: Array) -> Array:
    """The distance from each logarithm to the nearest of `others`."""
    with np.errstate(invalid="ignore"):
        gaps = values[:, None] - others
        angles = np.angle(np.exp(1j * gaps.imag))
        distances = np.hypot(gaps.real, angles)
    return np.nan_to_num(distances, nan=0.0, posinf=np.inf).min(axis=1)  # NaN is from two zero multipliers


def floquet(orbit: Orbit) -> Floquet:
    """Of an orbit from `refined`. The error of each value is its change when the mesh is halved."""
    coarse, resolved = resolving(orbit)
    if len(coarse.mesh) <= _step_budget(orbit):
        fine = coarse.on(coarse.mesh.split(2))
    else:  # too costly to halve: go back to the mesh that `refined` halved
        fine = coarse
        coarse = orbit.on(Mesh(orbit.mesh.edges[::2], orbit.mesh.segment[::2]))

    values, errors = _converged(coarse, fine)
    errors = errors + _ROUNDING * np.nan_to_num(1 + abs(values), posinf=0)
    if not orbit.forced:
        errors = np.maximum(errors, abs(values[0]))  # the trivial logarithm should be 0

    vanished = np.isneginf(values.real)
    if vanished.any() and not _forgotten(orbit):  # a flow has no multiplier of 0: these were lost in rounding
        values[vanished] = values.real[~vanished].min(initial=2 * _FAST)
        errors[vanished] = _HUGE
        resolved = False

    doubtful = np.flatnonzero((errors > _DOUBTFUL * abs(values)) & (values.real < _FAST) & np.isfinite(values))
    if not resolved and len(doubtful):
        values, errors = _with_fast_estimates(coarse, values, errors, doubtful[0])
    return Floquet(values, errors, int(not orbit.forced))


def _converged(coarse: Orbit, fine: Orbit) -> tuple[Array, Array]:
    """The logarithms and their last changes, both [mode], halving the mesh while that is needed and affordable."""
    values = logarithms(coarse)
    for _ in range(_HALVINGS):
        before = values
        values = logarithms(fine)
        with np.errstate(invalid="ignore"):
            errors = np.maximum(differences(values, before), np.nan_to_num(abs(values.real - before.real)))
        errors = np.minimum(errors, _HUGE)

        changes = errors * np.exp(np.minimum(values.real, 0))
        if changes.max() < _MULTIPLIER_TOLERANCE or len(fine.mesh) > _step_budget(fine):
            break
        fine = fine.on(fine.mesh.split(2))
    return values, errors


def _with_fast_estimates(orbit: Orbit, values: Array, errors: Array, first: int) -> tuple[Array, Array]:
    """Modes too fast for the mesh follow the Jacobian's eigenvalues, so those are averaged over the cycle.

    The sum of all exponents is the mean trace. What that leaves over is the error, and so is the distance to any
    neighbour whose range of eigenvalues overlaps, since the two may have been mistaken for each other.
    """
    n = orbit.size
    total, doubt = _mean_eigenvalues(orbit)
    finite = int(np.isfinite(values).sum())
    fastest = np.argsort(-total)[n - finite + first :]
    fast = total[fastest]

    # Liouville's formula: Σ log |ρ| = ∫ tr J dt + Σ log |det S|, over the saltation matrices S.
    jumps = np.log(abs(np.linalg.det(orbit.saltations))).sum() if finite == n else 0.0
    defect = total.sum() + jumps - values[:first].real.sum() - fast.sum()
    ceiling = values[first - 1].real if first else 0
    estimates = np.minimum(fast + defect / len(fast), ceiling)

    fixed_by_trace = len(fast) == 1 and finite == n
    left_over = errors[:first].sum() + (_TRACE_ERROR * abs(fast) if fixed_by_trace else abs(defect))
    mistaken = doubt[fastest] if len(fast) > 1 else np.zeros(1)
    return (
        np.concatenate([values[:first], estimates, values[finite:]]),
        np.concatenate([errors[:first], mistaken + left_over, errors[finite:]]),
    )


def _mean_eigenvalues(orbit: Orbit) -> tuple[Array, Array]:
    """∫ Re λ(t) dt over the cycle for each eigenvalue of J, and the distance to any that it may have crossed; [mode].

    Each feedback group is taken alone, so crossings between groups do no harm.
    """
    blocks = orbit.feedback_groups
    real_parts = np.empty((len(orbit.mesh), STAGES, orbit.size))
    for part in chunks(len(orbit.mesh), STAGES * orbit.size**2):
        slopes = orbit.stage_jacobians(part)
        for members in blocks:
            real_parts[part, :, members] = np.sort(np.linalg.eigvals(slopes[..., members[:, None], members]).real)

    totals = []
    doubts = []
    for members in blocks:
        rates = real_parts[..., members] * orbit.period
        means = orbit.mesh.mean(rates)
        totals.append(means)

        mean_gaps = np.diff(means)
        meets = np.diff(rates).min(axis=(0, 1)) < _MEETING * abs(mean_gaps)
        apart = np.pad(np.where(meets, mean_gaps, 0), 1)
        doubts.append(np.maximum(apart[:-1], apart[1:]))
    return np.concatenate(totals), np.concatenate(doubts)


def check_room_for_modes(orbit: Orbit, times: int) -> None:
    matrices = _MATRICES_FOR_MODES * len(orbit.mesh) + _MATRICES_PER_TIME * times
    check_dense(matrices, orbit.size, "the set of Floquet modes", "leading_exponents(k) gives the slowest decays.")


def modes(orbit: Orbit, found: Floquet, times: Array) -> Array:
    """[time, independent, mode]: periodic P with P(t) exp(μt) a deviation, by inverse iteration for each μ.

    A mode is NaN if it decays too fast for the mesh. Equal multipliers get independent modes.
    """
    orbit, _ = resolving(orbit)
    mesh = orbit.mesh
    propagators = _scaled(orbit, orbit.propagators)
    responses = orbit.responses()
    step, fraction = mesh.locate(mesh.wrap(times))
    rng = np.random.default_rng(0)

    result = np.full((len(times), orbit.size, orbit.size), np.nan, dtype=complex)
    numbered = list(enumerate(found.logarithms / orbit.period))
    for mode, exponent in shown("Floquet modes", numbered, None if orbit.sparsity else False):
        if not abs(exponent) * mesh.lengths.max() < 2 * _DECAY_PER_STEP:
            continue
        undone = np.exp(-(exponent + _SHIFT / orbit.period) * mesh.lengths)
        starts = _periodic_vector(propagators * undone[:, None, None], rng) * orbit.scales

        stages = np.einsum("ksij,kj->ksi", responses, starts)
        nodes = np.concatenate([starts[:, None], stages], axis=1)
        nodes *= np.exp(-exponent * (mesh.times - mesh.edges[:-1, None]))[..., None]
        result[..., mode] = polynomial(nodes[step], fraction)
    return result


def _periodic_vector(matrices: Array, rng: np.random.Generator) -> Array:
    """The periodic p [step, n] with p[k + 1] = matrices[k] p[k], by two inverse iterations from a random start."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    steps, n, _ = matrices.shape
    previous = np.roll(np.arange(steps), 1)
    cyclic = sparse.bsr_array((matrices[previous], previous, np.arange(steps + 1)))
    solve = splu(sparse.csc_array(cyclic - sparse.eye_array(steps * n))).solve
    start = rng.normal(size=steps * n).astype(complex)
    return solve(solve(start)).reshape(steps, n)
