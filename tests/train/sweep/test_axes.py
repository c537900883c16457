"""A sweep's own axes, and the figures against them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import okp_gym
from baselines import ECT, ZCL, ConstantPrice
from okp_gym.evaluation.results.intervals import estimate, over_seeds

MINE = "import baselines\ndef fixed(bounds, level, word='a'):\n return baselines.ConstantPrice(bounds, level)"
SOURCE = okp_gym.PowerLaw(100)


@pytest.fixture
def sweep(okp, monkeypatch):
    """Run a grid, and return its JSON and the axes of its figures."""
    Path("mine.py").write_text(MINE)
    drawn = {}

    def render(plot):
        plot.draw(drawn.setdefault(plot.slug, Figure().add_subplot()))
        return {"png": b""}

    monkeypatch.setattr("train.report.page._render", render)

    def run(text):
        drawn.clear()
        Path("grid.toml").write_text(f"episodes = 10\n{text}")
        ran = okp("sweep", "grid.toml", "--out", "out", "--workers", 1, "--json")
        return (json.loads(ran.stdout), drawn) if ran.returncode == 0 else (ran.stderr, None)

    return run


def ratios(policy, source=SOURCE):
    return okp_gym.evaluate({"it": policy}, source, 10)["it"].ratios


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_any_name_is_an_axis_and_each_numeric_one_gets_a_figure(sweep):
    said, drawn = sweep("""
        sources = ["powerlaw:items=100"]
        policies = ["zcl", "ect:alpha=0.3", "ect", "python:file=mine.py,factory=fixed,level={level},word={word}"]
        alpha = [0.8, 0.3]
        level = [1, 4, 16]
        word = ["a", "b"]
    """)
    assert len(said["cells"]) == 3 + 6 and said["cells"][-1]["axis_level"] == 16
    assert list(drawn) == ["against-alpha-1", "against-level-1"]
    by_alpha, by_level = drawn.values()
    assert legend(by_alpha) == ["zcl", "ect, alpha=0.3", "ect"]
    zcl, _, ect = by_alpha.get_lines()[:3]
    assert zcl.get_ydata() == pytest.approx([ratios(ZCL(SOURCE.bounds)).mean()] * 2)
    own = [ratios(ECT(SOURCE.bounds, alpha)) for alpha in (0.3, 0.8)]
    assert ect.get_xydata() == pytest.approx(np.array([(0.3, own[0].mean()), (0.8, own[1].mean())]))
    margin = 2.2622 * own[0].std(ddof=1) / 10**0.5
    assert by_alpha.collections[0].get_segments()[0][:, 1] == pytest.approx(
        own[0].mean() + np.array([-1, 1]) * margin, rel=1e-4
    )
    assert legend(by_level)[-2:] == ["fixed, word=a", "fixed, word=b"]
    expected = [ratios(ConstantPrice(SOURCE.bounds, level)).mean() for level in (1, 4, 16)]
    assert by_level.get_lines()[-1].get_ydata() == pytest.approx(expected)
    assert (by_alpha.get_xscale(), by_level.get_xscale()) == ("linear", "log")


def test_a_source_may_have_an_axis_which_a_policy_then_shares(sweep):
    said, drawn = sweep("""
        sources = ["powerlaw:items={n}", { source = "powerlaw:items=100", length = "{n}" }]
        policies = ["zcl", "constant:price=0.{n}"]
        n = [50, 100]
    """)
    assert [row["policy"] for row in said["cells"][:4]] == ["zcl", "constant:price=0.50", "zcl", "constant:price=0.100"]
    expected = [ratios(ZCL(SOURCE.bounds), okp_gym.PowerLaw(n)).mean() for n in (50, 100)]
    assert drawn["against-n-1"].get_lines()[0].get_ydata() == pytest.approx(expected)


def test_rows_that_share_a_name_show_their_values_and_claims_get_a_column(sweep):
    sweep('policies = ["ect:name=E", "ect:name=E{alpha}"]\nalpha = [0.3]')
    rows = Path("out/table.md").read_text().splitlines()
    assert [row.split(" | ")[0] for row in rows[2:]] == ["| E, alpha=0.3", "| E0.3"] and "claims" not in rows[0]
    shutil.copy(Path(__file__).parents[2] / "compatibility/formats/v5/conjecture.py", ".")
    sweep('policies = ["python:file=conjecture.py,factory=Conjecture"]')
    assert "| window refuted, ratio claimed |" in Path("out/table.md").read_text()


def test_a_figure_goes_with_its_axis(sweep):
    sweep('policies = ["ect"]\nalpha = [0.3, 0.8]')
    assert Path("out/figures/against-alpha-1.png").exists()
    sweep('policies = ["ect"]\nalpha = [0.3]')
    assert not Path("out/figures/against-alpha-1.png").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('policies = ["zcl"]\nlevel = [1]', "it must be used as {level}"),
        ('policies = ["python:file=mine.py,factory=fixed,level={level}"]', "uses level, which the file does not list"),
        ('policies = ["randomized:seed={seeds}"]\nseeds = [1]', "uses seeds"),
    ],
)
def test_an_axis_must_be_both_listed_and_used(sweep, text, message):
    assert message in sweep(text)[0]


def test_braces_in_a_name_may_be_only_text(sweep):
    assert sweep('policies = ["zcl:name=Z {old}"]')[0]["cells"][0]["policy"] == "Z {old}"


def test_the_interval_over_seeds_covers_the_true_mean_where_seeds_differ():
    rng = np.random.default_rng(0)
    runs = rng.normal(size=(400, 3, 1)) + rng.normal(size=(400, 1, 30)) + rng.normal(size=(400, 3, 30))
    assert 0.9 <= np.mean([low <= 0 <= high for _, low, high in map(over_seeds, runs)]) < 1
    assert over_seeds(np.tile(runs[0, 0], (3, 1))) == pytest.approx(estimate(runs[0, 0]))
