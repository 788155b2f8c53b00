"""What is refused or left out on a large model, and the reading of a long one."""

import json

import antimony
import pytest
from large_models import chain, ring, uneven, way

import floquet_lna as fl
from floquet_lna.attractor.cycle import solved
from floquet_lna.sbml.files.antimony_text import cleaned, fewest_variables
from floquet_lna.sbml.files.finding import Source
from floquet_lna.sbml.loading import read
from floquet_lna.ui.cli import main


def test_too_many_variables_are_refused_before_any_search(monkeypatch):
    monkeypatch.setattr("floquet_lna.attractor.find.ANALYSED_VARIABLES", 5)
    monkeypatch.setattr("floquet_lna.attractor.find.Search", None)
    with pytest.raises(fl.UnsupportedModelError, match="at least 6 variables, and the limit .* is 5"):
        fl.limit_cycle(read(ring(3)))


@pytest.mark.parametrize("analyse", [fl.limit_cycle, fl.lna])
def test_a_long_text_is_refused_before_it_is_translated(analyse, monkeypatch):
    monkeypatch.setattr("floquet_lna.sbml.loading.open_document", None)
    with pytest.raises(fl.UnsupportedModelError, match="at least 5,000 variables.* about 8 GB of memory"):
        analyse(ring(2500))


@pytest.mark.parametrize(
    ("line", "count"),
    [
        ("", 4),
        ("# Z => W; 1", 4),
        ("J: $A + 2 B -> X0; 1; A = 1; B = 1", 5),
        ("A => X0; 1\nconst species A = 1", 4),
        ("A => X0; 1\nA := 2*X1", 4),
        ("A => X0; 1\nA is X1", 0),
    ],
)
def test_the_variables_of_a_text_are_never_overcounted(line, count):
    assert fewest_variables(Source(ring(2, rest=[line]))) == count


def test_many_parts_get_longer_to_fall_into_step(monkeypatch):
    model = read(chain(14, b=uneven))
    monkeypatch.setattr("floquet_lna.attractor.searching.search._MOST_WORK", 2e5)
    with pytest.raises(fl.NoCycleError, match="start nearer"):
        fl.limit_cycle(model)
    monkeypatch.setattr("floquet_lna.attractor.searching.search.MANY_PARTS", 20)
    assert fl.limit_cycle(model).stable


@pytest.fixture(scope="module")
def cycle():
    with way(sparse=True):
        return fl.limit_cycle(chain(3, b=uneven))


@pytest.mark.parametrize(
    "ask",
    [
        lambda noise: noise.cycle.exponents,
        lambda noise: noise.cycle.floquet_modes(),
        lambda noise: noise.covariance(),
        lambda noise: noise.autocorrelation(),
        lambda noise: noise.spectrum([1.0]),
        lambda noise: noise.variance_by_reaction,
        lambda noise: noise.minimum_system_size,
        lambda noise: noise.interval_cv("X0"),
        lambda noise: noise.sample([0.0, 1.0]),
        lambda noise: noise.sensitivity(),
    ],
)
def test_what_would_not_fit_is_refused_with_its_size(cycle, ask, monkeypatch):
    noise = fl.lna(cycle)
    monkeypatch.setattr("floquet_lna.support.memory._ALWAYS_FITS", 0)
    monkeypatch.setattr("floquet_lna.support.memory.free_bytes", lambda: 0.0)
    with pytest.raises(fl.UnsupportedModelError, match=r"matrices of 6 variables, .* about [\d.]+ GB of memory"):
        ask(noise)
    assert noise.phase_diffusion > 0


@pytest.fixture
def vast(monkeypatch):
    """Any model counts as vast, and has no covariance."""
    monkeypatch.setattr("floquet_lna.noise.theory.cyclic._MOST_UNASKED", 0)
    monkeypatch.setattr("floquet_lna.noise.overview.MOST_FOR_AN_OVERVIEW", 0)
    monkeypatch.setattr("floquet_lna.attractor.cycle.MOST_FOR_AN_OVERVIEW", 0)
    monkeypatch.setattr("floquet_lna.noise.cycle.deviation.PeriodicCovariance", None)


@pytest.mark.slow
def test_the_report_of_a_vast_model_says_what_it_leaves_out(cycle, vast, tmp_path):
    fl.report(fl.lna(cycle, observe=["X0"], frame="transverse"), tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "variances and autocorrelations are left out" in page
    assert f"The leading {solved(cycle).known} multipliers" in page
    assert "are largest in" not in page


def test_the_brief_json_of_a_vast_model_has_null_for_what_it_leaves_out(cycle, vast, tmp_path, capsys):
    (tmp_path / "chain.ant").write_text(chain(3, b=uneven))
    with way(sparse=True):
        main(["analyse", str(tmp_path / "chain.ant"), "--json", "--brief"])
    found = json.loads(capsys.readouterr().out)
    assert found["phase_diffusion"] == pytest.approx(fl.lna(cycle).phase_diffusion)
    assert len(found["multipliers"]) == solved(cycle).known < 6
    assert found["variance"] is found["minimum_system_size"] is found["peaks"] is None
    assert "left out" in found["warnings"][-1]


def test_the_plain_json_is_whole_at_any_size(monkeypatch, capsys):
    monkeypatch.setattr("floquet_lna.noise.overview.MOST_FOR_AN_OVERVIEW", 0)
    main(["analyse", "=> X; 6; X => ; 2*X; X = 0", "--json"])
    assert json.loads(capsys.readouterr().out)["variance"] == {"X": pytest.approx(3)}


def reaction_ids(text):
    antimony.clearPreviousLoads()
    assert antimony.loadAntimonyString(text) >= 0
    module = antimony.getMainModuleName()
    return list(zip(antimony.getReactionNames(module), antimony.getReactionRates(module), strict=True))


@pytest.mark.parametrize(
    ("before", "after", "is_named"),
    [
        ("", "", True),
        ("model big()\nfirst: => X0; 2 # a => b\n", "last: X0 => ; X0\nend", True),
        ("_J7: => X0; 2\n", "", False),
        ("=> X0; 2; X0 => ; X0\n", "", False),
    ],
)
def test_the_reactions_of_a_long_text_keep_antimonys_names(before, after, is_named):
    text = before + ring(26) + after
    named = cleaned(Source(text))
    assert (named != text) == is_named
    assert reaction_ids(named) == reaction_ids(text)
