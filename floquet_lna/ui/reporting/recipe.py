"""The Python that reproduces an analysis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict

from floquet_lna.model.fluctuations import Fluctuation
from floquet_lna.model.network import Network
from floquet_lna.noise.comparison import Comparison
from floquet_lna.noise.linear import LinearNoise, overview_of, theory_of
from floquet_lna.sbml.files.bundled import bundled_files
from floquet_lna.sbml.files.document import Document, open_document
from floquet_lna.sbml.files.finding import find_source
from floquet_lna.sbml.reading.reader import read_network
from floquet_lna.ui.analysis import Analysis
from floquet_lna.ui.plots.noise import cheap_kinds
from floquet_lna.ui.settings import differences

MODEL_FILE = "model.xml"


def recipe(found: Analysis, document: Document) -> str:
    """`document` is the model's SBML, which the page offers as MODEL_FILE. Text from it is written only by repr."""
    lines = _loading(found, document)
    if found.cycle:
        lines += ["cycle = fl.limit_cycle(model)", "print(cycle)", 'cycle.plot(kind="all")']
    if found.noise:
        lines += _noise(found.noise)
    if found.comparison:
        lines += _comparison(found.comparison)
    return "\n".join(lines)


def call(function: str, code: Sequence[str], values: Mapping[str, object]) -> str:
    """The text of a call, whose first arguments are `code`, and whose others are `values` by keyword."""
    arguments = [*code, *(f"{name}={value!r}" for name, value in values.items())]
    return f"{function}({', '.join(arguments)})"


def extrinsic_argument(extrinsic: Mapping[str, Fluctuation]) -> str:
    entries = [f"{name!r}: {call('fl.Fluctuation', [], asdict(given))}" for name, given in extrinsic.items()]
    return f"extrinsic={{{', '.join(entries)}}}"


def _noise(noise: LinearNoise) -> list[str]:
    arguments = ["cycle" if noise.cycle else "model"]
    if not noise.scaled:
        arguments.append(f"system_size={noise.system_size!r}")
    arguments.append(f"frame={noise.frame!r}")
    if split := theory_of(noise).sources.choices:
        arguments.append(f"split={split!r}")
    if noise.observe:
        arguments.append(f"observe={noise.observe!r}")
    if noise.extrinsic:
        arguments.append(extrinsic_argument(noise.extrinsic))
    kind = repr(cheap_kinds(noise)) if overview_of(noise).is_vast else '"all"'
    return [f"noise = fl.lna({', '.join(arguments)})", "print(noise)", f"noise.plot(kind={kind})"]


def _comparison(comparison: Comparison) -> list[str]:
    arguments = f"system_size={comparison.system_size!r}, runs={comparison.runs}, seed={comparison.seed}"
    if comparison.duration is not None:
        arguments += f", duration={float(comparison.duration)!r}"
    return [f"comparison = noise.compare({arguments})", "print(comparison)", 'comparison.plot(kind="all")']


def _loading(found: Analysis, document: Document) -> list[str]:
    model = found.model
    original = read_network(document)
    name = _bundled_name(model) or MODEL_FILE
    lines = ["import floquet_lna as fl", "", f"model = fl.load({name!r})"]

    changes = differences(model, original)
    if any("." in key for key in changes):
        lines += [
            "# Makes local parameters global, so that they can be set.",
            "model = fl.load(model.getParamPromotedSBML(model.getSBML()))",
        ]
    lines += [f"model[{key.replace('.', '_')!r}] = {value!r}" for key, value in changes.items()]
    if model.time:
        lines.append(f"model.model.setTime({model.time!r})")

    # What the code cannot repeat, it says.
    if [r.changes for r in model.reactions] != [r.changes for r in original.reactions]:
        lines.append("# Stoichiometries were also edited in the RoadRunner. Make the same edits here.")
    if len(model.events) < len(original.events):
        lines.append("# These values hold after the file's one-off events. Leave them out if those should fire.")
    if found.cycle and not found.cycle.stable:
        lines.append(
            "# No run settles on this cycle. Reach it with fl.follow(...).cycle(value) in place of the next line."
        )
    return lines


def _bundled_name(model: Network) -> str | None:
    is_same = model.name in bundled_files() and open_document(find_source(model.name)).text == model.source
    return model.name if is_same else None
