"""Writes the lines that choose one of a step's outcomes, and carry it out."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from floquet_lna.simulation.compiling.source import Writer, literal
from floquet_lna.simulation.lanes.layout import COUNTS, LANES
from floquet_lna.simulation.lanes.outcomes import Outcome
from floquet_lna.simulation.lanes.stages import Stage
from floquet_lna.support.arrays import Array

_GROUP = 5  # outcomes whose rates are summed in one chain
_LONGEST_CHOICE = 70  # characters
_SCATTER_COST = 36  # of changing one count lane by lane, in vector operations


class Choice:
    """Lines that fire the first outcome whose running sum exceeds `pick`, and leave in `pick` what is beyond them all.

    Sums restart in each group, for shorter chains. A rate of 0 leaves a sum as it was, so it never fires. Nor does a
    pick that is NaN.
    """

    def __init__(self, outcomes: Sequence[Outcome], name: str, counts: Sequence[str], start: int) -> None:
        """The running sums are called `name` and a number. `counts` are the names of the variables.

        The kernel's inputs hold `table` from `start` on.
        """
        self._outcomes = outcomes
        self._name = name
        self._counters = ["firings", *counts]
        self._start = start

        none = (0.0,) * len(self._counters)
        self._changes = np.array([*(outcome.changes for outcome in outcomes), none])  # [outcome or none, counter]
        self._entries = _entries(self._changes[:, 1:])
        self.table = np.concatenate([self._changes.T.ravel(), self._entries.ravel()])

        groups = math.ceil(len(outcomes) / _GROUP)
        cuts = [len(outcomes) * g // (groups or 1) for g in range(groups + 1)]
        self._groups = [range(*ends) for ends in itertools.pairwise(cuts)]
        self.totals = [f"{name}{group[-1]}" for group in self._groups]

    @property
    def longest_chain(self) -> int:
        """The most terms in one running sum."""
        return max(sum(len(self._outcomes[j].terms) for j in group) for group in self._groups)

    def sums(self, writer: Writer) -> list[Stage]:
        """A stage for each group, which computes its running sums."""
        stages = []
        for group in self._groups:
            total = "0.0"
            for j in group:
                for term in self._outcomes[j].terms:
                    value = writer.added(term, total)
                    total = f"{self._name}{j}"
                    writer.lines.append(f"{total} = {value}")
            stages.append(writer.take())
        return stages

    def across(self) -> list[Stage]:
        """For all the lanes at once, in the cheaper of two ways. The first stage leaves `pick` as it ends."""
        selections = np.count_nonzero(np.diff(self._changes, axis=0))
        blending = selections + 2 * self._changes.any(axis=0).sum()
        scattering = len(self._outcomes) + _SCATTER_COST * self._entries.shape[1]
        if blending > scattering:
            return self._scattered()
        return [self._blended(self._compared(_by_comparison), literal)]

    @property
    def amounts(self) -> dict[float, str]:
        """Every change and its opposite, with the name by which a draft knows it."""
        return {amount: f"amount{k}" for k, amount in enumerate(np.union1d(self._changes, -self._changes).tolist())}

    def drafted(self) -> Stage:
        """As `across`, in singles. `nearest` is the least by which `pick` passes a sum; negative if it passes none."""
        lines = self._compared(lambda j, total: f"gap{j} = pick - {total}")
        for j in range(len(self._outcomes)):
            lines += [f"by{j} = is_negative(gap{j})", f"nearest = first_of(nearest, gap{j})" if j else "nearest = gap0"]
        return self._blended(lines, self.amounts.__getitem__)

    def undone(self) -> Stage:
        """Takes back what `drafted` did with the same pick. The sums must be finite: the sign of NaN is not known."""
        amounts = self.amounts
        return self._blended(self._compared(_by_comparison), lambda amount: amounts[-amount])

    def _scattered(self) -> list[Stage]:
        """Finds each lane's outcome by counting, and then changes only its few counts, lane by lane."""
        counting = [*self._counted(), "firings += where(pick < 0.0, 1.0, 0.0)", "chosen = as_float(fired)"]
        size = self._entries[0].size
        changing = [f"entry = {self._start + self._changes.size} + {size} * as_integer(chosen)"]
        changing += [f"s[int(c[entry + {k}]) + lane] += c[entry + {k + 1}]" for k in range(0, size, 2)]
        return [counting, changing]

    def _blended(self, comparisons: list[str], written: Callable[[float], str]) -> list[str]:
        """With no branch and no table. Counts that change alike, or oppositely, share the work."""
        lines = list(comparisons)
        selected: dict[tuple[float, ...], str] = {}
        for k, name in enumerate(self._counters):
            column = tuple(outcome.changes[k] for outcome in self._outcomes)
            if not any(column):
                continue

            opposite = tuple(-change for change in column)
            if opposite in selected:
                lines.append(f"{name} -= {selected[opposite]}")
                continue

            if column not in selected:
                selected[column] = f"to_{name}"
                lines += _selection(f"to_{name}", column, written)
            lines.append(f"{name} += {selected[column]}")
        return lines + self._reversals(lambda j: f"by{j} & (not by{j - 1})" if j else "by0")

    def alone(self) -> list[str]:
        """By the table, since one run would branch and guess wrong."""
        width = len(self._changes)
        changed = np.flatnonzero(self._changes.any(axis=0))
        return self._counted() + [f"{self._counters[k]} += c[{self._start + k * width} + fired]" for k in changed]

    def _counted(self) -> list[str]:
        """Sets `fired` to the outcome's number, or past the last."""
        lines = ["fired = 0", *self._compared(lambda _, total: f"fired += int(not pick < {total})")]
        return lines + self._reversals(lambda j: f"fired == {j}")

    def _compared(self, line: Callable[[int, str], str]) -> list[str]:
        """`line(j, its running sum)` for each outcome, with `pick` measured from the start of its group."""
        lines = []
        for group, total in zip(self._groups, self.totals, strict=True):
            lines += [line(j, f"{self._name}{j}") for j in group]
            lines.append(f"pick -= {total}")
        return lines

    def _reversals(self, fired: Callable[[int], str]) -> list[str]:
        backward = [(j, float(outcome.reverses)) for j, outcome in enumerate(self._outcomes) if outcome.reverses]
        return [f"reversal = where({fired(j)}, {number}, reversal)" for j, number in backward]


def _by_comparison(j: int, total: str) -> str:
    return f"by{j} = pick < {total}"


def _entries(changes: Array) -> Array:
    """[outcome, entry, (where a row starts, its change)], from [outcome, variable]. Spare entries change nothing."""
    most = np.count_nonzero(changes, axis=1).max()
    variables = np.argsort(changes == 0, axis=1, kind="stable")[:, :most]
    return np.dstack([(COUNTS + variables) * LANES, np.take_along_axis(changes, variables, axis=1)])


def _selection(name: str, column: Sequence[float], written: Callable[[float], str]) -> list[str]:
    """Lines that set `name` to the fired outcome's entry in `column`, with a selection only where neighbours differ."""
    lines = []
    text = written(0.0)
    following = 0.0
    for j in reversed(range(len(column))):
        if column[j] != following:
            if len(text) > _LONGEST_CHOICE:
                lines.append(f"{name} = {text}")
                text = name
            text = f"where(by{j}, {written(column[j])}, {text})"
            following = column[j]
    return [*lines, f"{name} = {text}"]
