"""`lna`: reads what a user asks for, finds the attractor, and warns where the answer may be far out."""

from __future__ import annotations

from collections.abc import Mapping

from floquet_lna.attractor.cycle import SEEKING, LimitCycle, attractor_of, solved
from floquet_lna.attractor.find import check_variables
from floquet_lna.attractor.period_slopes import warn_of_past_readers
from floquet_lna.errors import warn
from floquet_lna.model.fluctuations import Fluctuation, wanderings
from floquet_lna.model.network import Network
from floquet_lna.noise.cycle.frames import FRAMES
from floquet_lna.noise.driving.request import Request
from floquet_lna.noise.limits.extrinsic import extrinsic_doubts
from floquet_lna.noise.linear import LinearNoise, theory_of
from floquet_lna.sbml.formulas import Observe, observation
from floquet_lna.sbml.loading import ModelLike, read
from floquet_lna.support.activity import narrated
from floquet_lna.support.threads import one_thread


def lna(
    model: ModelLike | LimitCycle,
    *,
    system_size: float | str | None = None,
    frame: str | None = None,
    split: Mapping[str, bool] | None = None,
    observe: Observe | None = None,
    extrinsic: Mapping[str, Fluctuation] | None = None,
    progress: bool | None = None,
) -> LinearNoise:
    """The fluctuations about a cycle, or about whichever stable cycle or steady state a model reaches.

    Args:
        model: A RoadRunner, a path, SBML or Antimony text, a bundled model's name, or a limit cycle.
        system_size: Molecules per unit of SBML amount; "units", to take that from the file; or a volume, such as
            "2 pL", or "2 pL, nM" to state the unit of the concentrations too. It is checked against
            `minimum_system_size`. By default the fluctuations are the scaled ones, at size 1.
        frame: "species", "transverse" or "frenet". By default "species", or "transverse" if the phase diffuses and
            nothing is given to `observe`.
        split: Whether to split a reaction into a forward and a backward channel, by id, overriding the file.
        observe: Formulas to take the place of the variables in every result: a list, or a dict from name to formula.
            A reaction's id is its rate, and `firings(J, window)` is its extent over the last `window` of time.
        extrinsic: A dict from parameters' ids to how they fluctuate. Their noise does not fall with the size.
        progress: As for `limit_cycle`.
    """
    if frame is not None and frame not in FRAMES:
        raise ValueError(f"frame must be one of {', '.join(map(repr, FRAMES))} or None, not {frame!r}")
    network = solved(model).model if isinstance(model, LimitCycle) else read(model, check_variables)
    size = None if system_size is None else network.system_size(system_size)
    request = requested(network, size, frame, split, observe, extrinsic)
    with narrated(SEEKING, progress):
        about = model if isinstance(model, LimitCycle) else attractor_of(network)
    warn_of_past_readers(network, extrinsic or (), solved(about).orbit if isinstance(about, LimitCycle) else None)
    noise = one_thread(LinearNoise)(about, request)

    if theory_of(noise).is_large:
        _warn_of_no_checks(size is not None, bool(extrinsic))
        return noise

    for doubt in one_thread(extrinsic_doubts)(theory_of(noise), noise.system_size):
        warn(doubt)
    if size is not None and size < noise.minimum_system_size:
        warn(
            f"system size {size:.3g} is below {noise.minimum_system_size:.2g}, where {next(iter(noise.size_limits))}, "
            "so the linear noise approximation may be far out. Check it against exact simulation with compare()."
        )
    return noise


def _warn_of_no_checks(has_size: bool, has_extrinsic: bool) -> None:
    """Both checks need the whole covariance, which on a large model costs far more than what was asked for."""
    if has_size:
        warn("the system size of so large a model is not checked. Read minimum_system_size, which may take minutes.")
    if has_extrinsic:
        warn("whether the parameters of so large a model fluctuate weakly enough is not checked. Use compare().")


def requested(
    model: Network,
    size: float | None,
    frame: str | None,
    split: Mapping[str, bool] | None,
    observe: Observe | None,
    extrinsic: Mapping[str, Fluctuation] | None,
) -> Request:
    """Reads the arguments of `lna`, so that a fault in them shows before any attractor is sought."""
    formulas = None if observe is None else observation(model, observe)
    return Request(model, size, frame, split, formulas, wanderings(model, extrinsic))
