"""Makes RoadRunner instances, and reads one as the user left it."""

from __future__ import annotations

import importlib
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from floquet_lna.errors import ModelError
from floquet_lna.model.document import open_document
from floquet_lna.model.expression import ZERO, with_values
from floquet_lna.model.network import Network
from floquet_lna.model.reader import read_network
from floquet_lna.model.sources import Source
from floquet_lna.model.xml_tree import Element

if TYPE_CHECKING:
    from roadrunner import RoadRunner


def runner_class() -> Any:
    """The base of all RoadRunners. Importing tellurium rebinds `roadrunner.RoadRunner` to a subclass of it."""
    return importlib.import_module("roadrunner.roadrunner").RoadRunner


def compile_instance(sbml: str) -> RoadRunner:
    import roadrunner

    try:
        return roadrunner.RoadRunner(sbml)
    except RuntimeError as error:
        raise ModelError(f"roadrunner cannot load the model: {' '.join(str(error).split())[:600]}") from None


def read_instance(runner: RoadRunner) -> Network:
    if runner.model is None:
        raise ModelError("the RoadRunner is empty: load a model into it first.")
    document = open_document(Source(runner.getSBML(), is_original=False))
    network = read_network(document, partial(_current, runner.model), runner.model.getTime())
    return _with_start_events_done(network)


def _current(model: Any, name: str, element: Element) -> float | None:
    if "." in name:
        return None
    try:
        return float(model.getValue(name))
    except RuntimeError:
        return None


def _with_start_events_done(network: Network) -> Network:
    """roadrunner fires the events that are due at the start as it loads. Only a delayed one is still to come."""
    events = []
    for event in network.events:
        is_delayed = event.delay is not None and with_values([event.delay], network.parameters)[0] is not ZERO
        events.append(event if is_delayed and network.time == 0 else replace(event, initial_value=True))
    return replace(network, events=tuple(events))
