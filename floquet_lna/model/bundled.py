"""The models that ship with the package."""

from __future__ import annotations

from functools import cache
from pathlib import Path


@cache
def bundled_files() -> dict[str, Path]:
    """The SBML file of each. The folder is inside the package once installed, and beside it in a checkout."""
    package = Path(__file__).parent.parent
    folder = package / "sbml_models" if (package / "sbml_models").is_dir() else package.parent / "sbml_models"
    return {path.stem: path for path in sorted(folder.glob("*.xml"))}
