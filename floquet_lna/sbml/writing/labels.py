"""Gives the parts of a written model valid ids, and the names, notes and annotations that they had in its source."""

from __future__ import annotations

import re
from collections.abc import Iterable

from floquet_lna.sbml.files.document import Document
from floquet_lna.sbml.files.xml_tree import Element

_LISTS = ("listOfCompartments", "listOfSpecies", "listOfParameters", "listOfReactions", "listOfEvents")


def tag(name: str, body: str = "", /, **attributes: str | float) -> str:
    """An XML element. Attributes that are empty are left out."""
    from xml.sax.saxutils import quoteattr  # which imports all of urllib

    listed = "".join(f" {key}={quoteattr(_text(value))}" for key, value in attributes.items() if value != "")
    return f"<{name}{listed}>\n{body}</{name}>\n" if body else f"<{name}{listed}/>\n"


def _text(value: str | float) -> str:
    if isinstance(value, str):
        return value
    return str(value).lower() if isinstance(value, bool) else repr(float(value)).replace("inf", "INF")


def _unused(name: str, taken: set[str]) -> str:
    """The name, with a number after it if it is taken. It is then taken too."""
    found = name
    number = 1
    while found in taken:
        number += 1
        found = f"{name}_{number}"
    taken.add(found)
    return found


class Labels:
    """`names` are the ids of a network. "J0#forward" is a part of J0, and "J0.k" is a local parameter of it."""

    def __init__(self, document: Document, names: Iterable[str]) -> None:
        self._bytes = document.text.encode(errors="replace")
        self.origins = {element.get("id"): element for element in document.model.listed(*_LISTS)}
        for reaction in document.model.listed("listOfReactions"):
            local = (e for e in reaction.walk(("math", "annotation")) if e.tag in ("parameter", "localParameter"))
            self.origins |= {f"{reaction.get('id')}.{element.get('id')}": element for element in local}
        self.origins.pop("", None)

        self.prefixes: dict[str, str] = {}  # what the root must declare, for the annotations copied so far
        self._taken: set[str] = set()
        self._metaids: set[str] = set()
        own_first = sorted(dict.fromkeys(names), key=lambda name: not name.isidentifier())
        self.ids = {name: self.new_id(name) for name in own_first}

    def new_id(self, name: str) -> str:
        plain = re.sub(r"\W", "_", name.lstrip("#"), flags=re.ASCII)
        return _unused(plain if plain.isidentifier() else f"_{plain}", self._taken)

    def unused_prefix(self, prefix: str) -> str:
        while any(name.startswith(prefix) for name in self._taken):
            prefix += "_"
        return prefix

    def element(self, kind: str, key: str, body: str = "", /, **attributes: str | float) -> str:
        """The element for `key`, described as it was in the source."""
        stem, _, part = key.partition("#")
        origin = None if part == "value" else self.origins.get(stem)
        if origin and part and origin.get("name"):
            attributes["name"] = f"{origin.get('name')} ({part})"
        return self.described(kind, origin, body, **{"id": self.ids.get(key, ""), **attributes})

    def described(self, kind: str, origin: Element | None, body: str = "", /, **attributes: str | float) -> str:
        if origin is None:
            return tag(kind, body, **attributes)

        # An annotation refers to its element by metaid, and the two halves of a reaction cannot share one.
        old = origin.get("metaid")
        new = old and _unused(old, self._metaids)
        kept = "".join(self._copy(part) for name in ("notes", "annotation") if (part := origin.child(name)))
        kept = re.sub(rf"(about\s*=\s*[\"']#){re.escape(old)}(?=[\"'])", lambda match: match[1] + new, kept)

        labels = {"name": origin.get("name"), "metaid": new, "sboTerm": origin.get("sboTerm")}
        return tag(kind, kept + body, **{**labels, **attributes})

    def _copy(self, part: Element) -> str:
        """The text as it stood, with the namespaces that it inherited. Level 3 allows one annotation a namespace."""
        text = ""
        seen = {"", part.namespace}
        stops = [following.start for following in part.children[1:]] + [part.stop]
        for child, stop in zip(part.children, stops, strict=False):
            if child.namespace not in seen:
                text += self._bytes[child.start : stop].decode()
            if part.tag == "annotation":
                seen.add(child.namespace)
        if not text:
            return ""

        used = {f"xmlns:{prefix}": uri for prefix, uri in part.prefixes.items() if f"{prefix}:" in text}
        clashing = {key: uri for key, uri in used.items() if self.prefixes.setdefault(key, uri) != uri}
        return tag(part.tag, text.rstrip() + "\n", **clashing)
