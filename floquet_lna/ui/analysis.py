"""All that can be said of a model's attractor, which `floquet-lna analyse` prints and the report shows."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from floquet_lna.attractor.cycle import SEEKING, LimitCycle, attractor_of, solved
from floquet_lna.dynamics.steady import SteadyState
from floquet_lna.errors import FloquetLNAError, UnsupportedModelError, collected_warnings, warn
from floquet_lna.model.fluctuations import Fluctuation
from floquet_lna.model.network import Network
from floquet_lna.noise.asking import lna, requested
from floquet_lna.noise.comparison import Comparison
from floquet_lna.noise.linear import LinearNoise
from floquet_lna.results import summary_of
from floquet_lna.sbml.formulas import Observe
from floquet_lna.support.activity import narrated

Table = tuple[str, list[tuple[str, str]]]  # a title, and rows of (label, text)

_MEAN_TIMES = 10_000  # in a period: a formula that jumps is averaged to about 1e-4 of its jump


@dataclass(frozen=True)
class Analysis:
    model: Network  # as the user gave it
    attractor: LimitCycle | SteadyState
    noise: LinearNoise | None = None
    noise_summary: Table | None = None  # kept, since its peaks are slow to find in a large model
    refusal: str = ""  # why there is no noise, if there is none
    warnings: tuple[str, ...] = ()
    comparison: Comparison | None = None

    @property
    def cycle(self) -> LimitCycle | None:
        return self.attractor if isinstance(self.attractor, LimitCycle) else None

    def compared(self, **options: Any) -> Analysis:
        """With the theory checked against exact simulation. The options are those of `LinearNoise.compare`."""
        if (noise := self.noise) is None:
            raise UnsupportedModelError(f"there is no theory to compare with simulation: {self.refusal}")
        return _with_warnings(lambda: replace(self, comparison=noise.compare(**options)))

    def attractor_table(self) -> Table:
        if isinstance(self.attractor, LimitCycle):
            return summary_of(self.attractor)

        if self.attractor.stable:
            verdict = "stable"
        elif self.attractor.unstable:
            verdict = "unstable"
        else:
            verdict = "marginal"
        return f"Steady state of {self.model.name}: {verdict}", [("state", self.attractor.describe())]

    def noise_table(self) -> Table:
        """The noise's summary, without the rows that the attractor's table has."""
        if self.noise is None or self.noise_summary is None:
            return f"No noise figures for {self.model.name}", [("reason", self.refusal)]

        title, rows = self.noise_summary
        shown = {text for _, text in self.attractor_table()[1]}
        rows = [row for row in rows if row[1] not in shown]
        if self.noise.scaled and not self.noise.extrinsic and self.cycle and not self.cycle.forced:
            rows.append(("at size N", "divide phase diffusion by N and period CV by √N; multiply coherence time by N"))
        return title, rows


def analyse(
    model: Network | LimitCycle,
    *,
    period: float | None = None,
    system_size: float | str | None = None,
    frame: str | None = None,
    split: Mapping[str, bool] | None = None,
    observe: Observe | None = None,
    extrinsic: Mapping[str, Fluctuation] | None = None,
) -> Analysis:
    """Raises if there is no attractor. If only its noise is refused, the reason is kept in place of the noise."""
    network = solved(model).model if isinstance(model, LimitCycle) else model

    def work() -> Analysis:
        size = None if system_size is None else network.system_size(system_size)
        requested(network, size, frame, split, observe, extrinsic)  # a slip in these is no refusal of the noise
        with narrated(SEEKING, None):
            attractor = model if isinstance(model, LimitCycle) else attractor_of(model, period)
        about = attractor if isinstance(attractor, LimitCycle) else network

        try:
            noise = lna(about, system_size=size, frame=frame, split=split, observe=observe, extrinsic=extrinsic)
            with narrated("The noise", None):
                return Analysis(network, attractor, noise, summary_of(noise))
        except FloquetLNAError as error:
            return Analysis(network, attractor, refusal=str(error))

    return _with_warnings(work)


def observed_means(noise: LinearNoise) -> dict[str, float]:
    """Each observed formula on the attractor, averaged over a cycle."""
    times = np.linspace(0, noise.cycle.period, _MEAN_TIMES, endpoint=False) if noise.cycle else None
    return dict(zip(noise.components, noise.mean(times).values.mean(axis=0).tolist(), strict=True))


def _with_warnings(work: Callable[[], Analysis]) -> Analysis:
    with kept_warnings() as heard:
        found = work()
    return replace(found, warnings=tuple(dict.fromkeys([*found.warnings, *heard])))


@contextmanager
def kept_warnings() -> Iterator[list[str]]:
    """Gathers the package's warnings, whatever the filters are, and then issues each of them once."""
    try:
        with collected_warnings() as heard:
            yield heard
    finally:
        for message in dict.fromkeys(heard):
            warn(message)
