"""Writes the lines that move a lane's time on, and in a relay, those that stop it early."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from floquet_lna.expressions.graph import ZERO, Expr, variable
from floquet_lna.simulation.compiling.source import Writer
from floquet_lna.simulation.lanes.stages import Stage

# Stand-ins, in a `Watch`, for the time left in the window and for the time that a step takes.
LEFT = variable(-1)
SPAN = variable(-2)


@dataclass(frozen=True)
class Watch:
    """What a kernel does besides firing, if it can give a run back before the window ends. It needs a row `spare`."""

    alarm: Expr  # where this holds, the run stops at once
    pace: Expr  # no step is longer than its reciprocal
    moves: Mapping[int, Expr]  # variables, and their values after SPAN
    present: list[Stage]  # they bring the other variables that move to the time `t`


def plain_clock(writer: Writer, total: str, has_band: bool, is_drafted: bool) -> Stage:
    """Moves the time on by wait / total, and scales `pick` to the total rate. It is NaN if nothing is to fire.

    A draft knows the total only roughly. So where there is one, a bound on a coarse grid stands in for the total.
    """
    may_fire = "(left > 0.0) & (pick < 1.0)" if has_band else "left > 0.0"
    return [
        *writer.take(),
        f"total = on_grid({total})" if is_drafted else f"total = {total}",
        f"left -= {'wait' if is_drafted else 'fma(total, 0.0, wait)'} / total  # NaN unless the total is finite",
        f"pick = where({may_fire}, pick * total, nan)",
    ]


def watching(writer: Writer, watch: Watch) -> list[Stage]:
    """A stage that computes the alarm and the pace, after any lines that are yet to be taken."""
    needed = {"alarm": watch.alarm, "pace": watch.pace}
    lines = [f"{name} = {writer.number(node)}" for name, node in needed.items() if node is not ZERO]
    return [[*writer.take(), *lines]] if lines else []


def watchful_clock(writer: Writer, total: str, watch: Watch, has_band: bool) -> Stage:
    """As `plain_clock`. But an alarm, or a total that is not finite, brings the window's end to the present."""
    is_paced = watch.pace is not ZERO
    calm = ["(gap >= 0.0)"]
    calm += ["(alarm == 0.0)"] if watch.alarm is not ZERO else []
    calm += ["(spare > 0.0)"] if has_band or is_paced else []
    calm += ["(pace < inf)"] if is_paced else []
    lines = [
        *writer.take(),
        f"total = {total}",
        "gap = fma(total, 0.0, wait) / total  # NaN unless the total is finite",
        f"going = (left > 0.0) & {' & '.join(calm)}",
        "forgone = where(left > 0.0, where(going, 0.0, left), 0.0)",
        "stop -= forgone",
    ]

    if is_paced:
        lines += [
            "is_cut = gap * pace > 1.0",
            "gap = where(is_cut, 1.0 / pace, gap)",
            "pick = where(is_cut, nan, pick)",
            "spare -= where(going & is_cut, 1.0, 0.0)",
        ]
    if watch.moves:
        values = [f"moved{i} = {writer.number(value)}" for i, value in watch.moves.items()]
        lines += ["span = where(gap < left, gap, left)", *writer.take(), *values]
        lines += [f"x{i} = where(going, moved{i}, x{i})" for i in watch.moves]

    lines.append("left -= where(going, gap, forgone)")
    return [*lines, "pick = where((left > 0.0) & (pick < 1.0), pick * total, nan)"]
