"""One self-contained page about a model, to send to a colleague."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace

from floquet_lna.attractor.cycle import LimitCycle
from floquet_lna.errors import UnsupportedModelError
from floquet_lna.model.fluctuations import Fluctuation
from floquet_lna.noise.comparison import Comparison
from floquet_lna.noise.linear import LinearNoise, theory_of
from floquet_lna.sbml.formulas import Observe
from floquet_lna.sbml.loading import ModelLike, read
from floquet_lna.support.activity import narrated
from floquet_lna.support.files import written_whole
from floquet_lna.ui.analysis import Analysis, analyse
from floquet_lna.ui.reporting.page import page_of


def report(
    model: ModelLike | LimitCycle | LinearNoise | Comparison,
    path: str | os.PathLike[str],
    *,
    system_size: float | str | None = None,
    frame: str | None = None,
    split: Mapping[str, bool] | None = None,
    observe: Observe | None = None,
    extrinsic: Mapping[str, Fluctuation] | None = None,
    compare: bool = False,
    seed: int | None = None,
) -> None:
    """Writes an HTML page: the findings in words, plots, warnings, the model's SBML, and code that reproduces it all.

    Args:
        model: Whatever `lna` takes, or a LinearNoise or a Comparison, which bring their own settings.
        path: The page is written whole or not at all, and loads nothing from the network.
        system_size, frame, split, observe, extrinsic: As for `lna`.
        compare: Whether to check the theory against exact simulation, with `seed`. For other settings of the
            simulation, pass the Comparison.
    """
    comparison = model if isinstance(model, Comparison) else None
    if seed is not None and (comparison or not compare):
        raise ValueError("seed has no effect unless compare=True starts a new comparison")

    subject = model.noise if isinstance(model, Comparison) else model
    if isinstance(subject, LinearNoise):
        if any(given is not None for given in (system_size, frame, split, observe, extrinsic)):
            raise ValueError(
                f"a {type(model).__name__} has its own system_size, frame, split, observe and extrinsic: leave them out"
            )
        system_size = None if subject.scaled else subject.system_size
        frame = subject.frame
        split = theory_of(subject).sources.choices
        observe = subject.observe
        extrinsic = subject.extrinsic or None
        subject = subject.cycle or subject.network  # analysed again, so that its warnings reach the page

    found = analyse(
        subject if isinstance(subject, LimitCycle) else read(subject),
        system_size=system_size,
        frame=frame,
        split=split,
        observe=observe,
        extrinsic=extrinsic,
    )
    if found.noise is None and (frame or split or observe or extrinsic):
        raise UnsupportedModelError(found.refusal)

    if comparison:
        found = replace(found, comparison=comparison)
    elif compare:
        found = found.compared(seed=seed)
    write_report(found, path)


def write_report(found: Analysis, path: str | os.PathLike[str]) -> None:
    with narrated("Report", None):
        write_page(page_of(found), path)


def write_page(text: str, path: str | os.PathLike[str]) -> None:
    with written_whole(path) as temporary:
        temporary.write_text(text, "utf-8", errors="replace")
