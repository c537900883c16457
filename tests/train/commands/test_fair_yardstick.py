"""The Bellman policy with a fair window, in SPECs, comparisons, sweeps and the demo."""

import json
from pathlib import Path

import pytest

from train.experiments.specs import Spec
from train.sweep.grid import read_grid

SOURCE = ("--source", "powerlaw:items=40,max_weight=0.25")
FEW = (*SOURCE, "--episodes", 20, "--no-audit", "--json")


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    """Figures take most of a command's time, and have their own tests."""
    monkeypatch.setattr("train.report.page._render", lambda _: {"png": b""})


def bellmans(ran):
    return {name: one for name, one in json.loads(ran.stdout)["policies"].items() if name.startswith("Bellman")}


def test_alpha_is_the_policys_own_unless_there_is_a_shield(okp):
    assert Spec.parse("bellman:shield=true,alpha=0.5") == Spec("bellman", {}, {"alpha": 0.5})
    assert Spec.parse("bellman:shield=false,alpha=0.5") == Spec("bellman", {"alpha": 0.5})
    played = bellmans(okp("compare", *FEW, "--policy=bellman:alpha=0.66", "--policy=bellman:shield=true,alpha=0.5"))
    assert {name: (one["alpha"], one["violations"]) for name, one in played.items()} == {
        "Bellman[0.66]": (0.66, 0),
        "Bellman, shielded[0.5]": (pytest.approx(0.5), 0),
    }


def test_a_bad_alpha_ends_in_one_message(okp):
    ran = okp("compare", *FEW, "--policy", "bellman:alpha=2")
    assert (ran.returncode, "alpha must be a number from 0 to 1" in ran.stderr) == (2, True)


def test_a_common_window_brings_its_yardstick_into_the_first_table(okp):
    ran = okp("compare", *FEW[:-1], "--alpha", 0.5)
    assert "Bellman[0.5]" in ran.stdout.partition("ORACLE")[2]
    assert "Bellman[0.5] is fair in [0, 0.5] and earns" in Path("runs/compare/report.html").read_text()


@pytest.mark.parametrize(
    ("options", "names", "has_note"),
    [
        ("--alpha 0", {"Bellman"}, False),
        ("--alpha 0.5 --start 0.2", {"Bellman"}, True),
        ("--alpha 0.5 --policy zcl", set(), False),
        ("--alpha 0.5 --start 0.2 --source drifting:items=40", set(), False),
    ],
)
def test_where_the_yardstick_is_left_out(okp, options, names, has_note):
    ran = okp("compare", *FEW, *options.split())
    assert set(bellmans(ran)) == names
    assert ("must start at 0" in " ".join(ran.stderr.split())) == has_note


def test_a_sweep_gives_it_an_alpha_only_when_asked(tmp_path):
    grid = tmp_path / "grid.toml"
    grid.write_text(
        'alpha = [0.4, 0.8]\npolicies = ["bellman", "bellman:shield=true,alpha={alpha}", "bellman:alpha={alpha}"]'
    )
    assert [(cell.text, cell.spec.settings, cell.spec.shield) for cell in read_grid(grid)] == [
        ("bellman", {}, None),
        ("bellman:shield=true,alpha=0.4", {}, {"alpha": 0.4}),
        ("bellman:shield=true,alpha=0.8", {}, {"alpha": 0.8}),
        ("bellman:alpha=0.4", {"alpha": 0.4}, None),
        ("bellman:alpha=0.8", {"alpha": 0.8}, None),
    ]


@pytest.mark.slow
def test_the_demo_shows_it_beside_the_fair_agent(okp, short_search):
    ran = okp("demo", *FEW, "--steps", 0)
    assert bellmans(ran)["Bellman[0.66]"]["violations"] == 0
    assert "Bellman[0.66] is fair in [0, 0.66]" in " ".join(json.loads(ran.stdout)["findings"])
