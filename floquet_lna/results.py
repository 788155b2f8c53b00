"""What every result shares: a short summary, a notebook table, a plot and an xarray Dataset."""

from __future__ import annotations

import html
from functools import singledispatch
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from floquet_lna.console import printable

if TYPE_CHECKING:
    import xarray as xr

VERSION = "0.3.2"


@singledispatch
def draw(result: Result, ax: Any = None, **options: Any) -> Any:
    """Draws a result. The plots, in the top layer, register themselves here, so no result has to import them."""
    raise TypeError(f"{type(result).__name__} has no plot")


class Result:
    """A result cannot be changed once made.

    A subclass declares its fields as annotations in its body. Since assignment is refused, its `__init__` sets them
    with `vars(self).update(...)`. That writes straight to the instance's dictionary, as `cached_property` and pickle
    do, so both still work. A subclass also gives `_summary`, from which its text and its notebook table are made.
    """

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable")

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        """A title, and rows of (label, text)."""
        raise NotImplementedError

    def __repr__(self) -> str:
        title, rows = self._summary()
        width = max((len(label) for label, _ in rows), default=0)
        lines = [title, *(f"  {label:{width}}  {value}" for label, value in rows)]
        return printable("\n".join(map(_without_control_characters, lines)))

    def _repr_html_(self) -> str:
        title, rows = self._summary()
        left = 'style="text-align:left"'
        body = "".join(f"<tr><th {left}>{html.escape(k)}</th><td {left}>{html.escape(v)}</td></tr>" for k, v in rows)
        return f'<table class="tex2jax_ignore"><caption {left}>{html.escape(title)}</caption>{body}</table>'

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draws the result, on `ax` if given, and returns the axes. docs/command-line.md lists the options."""
        return draw(self, ax, **options)


def summary_of(result: Result) -> tuple[str, list[tuple[str, str]]]:
    """A result's title and rows, for the package's own use."""
    return result._summary()  # noqa: SLF001  (the class is this module's own)


def _without_control_characters(line: str) -> str:
    """A name from a model's file must not break a line or steer the terminal."""
    return "".join(character if character.isprintable() else " " for character in line)


def labelled(values: ArrayLike, name: str, attrs: dict[str, Any] | None = None, **coords: Any) -> xr.DataArray:
    """A DataArray whose dimensions are the keywords, in order."""
    import xarray as xr

    labels = {key: list(value) if isinstance(value, tuple) else value for key, value in coords.items()}
    return xr.DataArray(np.asarray(values), labels, tuple(coords), name, attrs)


def complex_text(value: complex) -> str:
    """A real number, or a conjugate pair."""
    return f"{value.real:.6g} ± {abs(value.imag):.6g}i" if value.imag else f"{value.real:.6g}"
