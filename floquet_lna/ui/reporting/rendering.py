"""Fills in a page's template. Every value is escaped, and loses its control characters."""

from __future__ import annotations

import re
from functools import cache
from typing import TYPE_CHECKING, Any

from floquet_lna.results import VERSION
from floquet_lna.ui.text import one_line

if TYPE_CHECKING:
    from jinja2 import Environment

_LONGEST_TITLE = 300


def render(template: str, title: str, **context: Any) -> str:
    """`template` is a file in templates/ that extends base.html, which lists what `context` may hold."""
    page = _environment().get_template(template)
    return page.render(title=one_line(title, _LONGEST_TITLE), version=VERSION, **context)


@cache
def _environment() -> Environment:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,  # a misspelt name is an error, and not a blank on the page
        finalize=_printable,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["after_underscores"] = re.compile("(?<=_)").split
    return environment


def _printable(value: object) -> object:
    """Keeps the type of a string, which is what tells a macro's markup from text."""
    if not isinstance(value, str) or value.replace("\n", "").isprintable():
        return value
    return type(value)("".join(c if c.isprintable() or c == "\n" else " " for c in value))
