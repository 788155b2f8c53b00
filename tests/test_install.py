"""The package installs into a clean environment outside the checkout, and does its main job there."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
pytestmark = pytest.mark.slow


def run(*command, cwd):
    return subprocess.run(command, cwd=cwd, check=True, capture_output=True, text=True).stdout


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run("git", "clone", ROOT, "clone", cwd=folder)
    run(sys.executable, "-m", "build", "--outdir", folder, "clone", cwd=folder)
    return {"wheel": next(folder.glob("*.whl")), "sdist": next(folder.glob("*.tar.gz")), "git": f"git+{ROOT.as_uri()}"}


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_a_clean_install_analyses_a_bundled_model(kind, sources, tmp_path):
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    run("env/bin/pip", "install", "--no-compile", sources[kind], cwd=tmp_path)
    options = ["--system-size", "3000", "--compare", "--runs", "32", "--json", "--report", "page.html"]
    found = json.loads(run("env/bin/floquet-lna", "analyse", "forced_brusselator", *options, cwd=tmp_path))
    assert found["period"] == pytest.approx(4.8332195) and found["peaks"]
    assert (tmp_path / "page.html").stat().st_size > 10_000
