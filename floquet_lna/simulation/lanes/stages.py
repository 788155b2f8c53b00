"""Turns the lines of a step into loops over the lanes, with the loads and stores that they need.

One long loop would be a single chain of dependent operations, too long for a processor to overlap with the next lanes'.
So a step is cut into short stages, and each has its own loop.
"""

from __future__ import annotations

import ast
import functools
from collections.abc import Collection, Mapping, Sequence

from floquet_lna.simulation.compiling.source import indented
from floquet_lna.simulation.lanes.layout import LANES

Stage = list[str]

_WORDS = ("a", "b", "g", "h")  # of the generators


class Rows:
    """Where in `s` each name is kept. The `lasting` ones outlive a step.

    In a draft, all but the generators' words and the `doubles` are singles, and have their rows in `singles`.
    """

    def __init__(self, lasting: Mapping[str, int], doubles: Collection[str] | None = None) -> None:
        self._lasting = lasting
        self._rows = dict(lasting)
        self._doubles = doubles

    @property
    def height(self) -> int:
        return len(self._rows)

    def across(self, stages: Sequence[Stage]) -> list[list[str]]:
        """A loop for each stage. What a later stage reads goes in a new row.

        A name that is read, and has no row, is shared by all the lanes.
        """
        uses = [_names(*stage) for stage in stages]
        loops = []
        for k, stage in enumerate(stages):
            read, written = uses[k]
            needed_later = set(self._lasting).union(*(later for later, _ in uses[k + 1 :]))
            needed_later -= set(read) - set(self._rows)
            loads = [self._load(name, " + lane") for name in read if name in self._rows]
            stores = [self._store(name, " + lane") for name in written if name in needed_later]
            loops.append([f"for lane in range({LANES}):", *indented([*loads, *stage, *stores])])
        return loops

    def alone(self, lines: list[str]) -> list[str]:
        """The lines, for the lane at which `s` points."""
        read, written = _names(*lines)
        loads = [self._load(name, "") for name in self._lasting if name in read]
        return [*loads, *lines, *(self._store(name, "") for name in self._lasting if name in written)]

    def _place(self, name: str, lane: str) -> str:
        start = self._rows.setdefault(name, len(self._rows)) * LANES
        is_single = self._doubles is not None and name not in (*self._doubles, *_WORDS)
        return f"singles[{start}{lane}]" if is_single else f"s[{start}{lane}]"

    def _load(self, name: str, lane: str) -> str:
        place = self._place(name, lane)
        return f"{name} = as_bits({place})" if name in _WORDS else f"{name} = {place}"

    def _store(self, name: str, lane: str) -> str:
        place = self._place(name, lane)
        return f"{place} = as_float({name})" if name in _WORDS else f"{place} = {name}"


@functools.lru_cache(256)
def _names(*lines: str) -> tuple[list[str], list[str]]:
    """The names that the lines read before setting them, and those that they set."""
    read = dict[str, None]()
    written = dict[str, None]()
    for statement in ast.parse("\n".join(lines)).body:
        names = [node for node in ast.walk(statement) if isinstance(node, ast.Name)]
        updated = [node.target for node in ast.walk(statement) if isinstance(node, ast.AugAssign)]
        loaded = [n.id for n in names if isinstance(n.ctx, ast.Load) or n in updated]
        read |= {name: None for name in loaded if name not in written}
        written |= {n.id: None for n in names if isinstance(n.ctx, ast.Store)}
    return list(read), list(written)
