"""A researcher's own class on the command line."""

import json
import re
import shutil
from pathlib import Path

import pytest

import okp_gym
from train.experiments.specs import Spec

CONJECTURE = "python:file=conjecture.py,factory=Conjecture"
MINE = """
import numpy as np
from baselines import LAECT, ZCL, ConstantPrice, ThresholdPolicy

class Honest(ThresholdPolicy):
    algorithm = "ZCL"
    fair_window = (0, 0.13)
    competitive_ratio = 7.22

    def finite_weight_ratio(self, max_weight):
        return ZCL(self.bounds).finite_weight_ratio(max_weight)

    def price(self, utilization):
        return ZCL(self.bounds).price(utilization)

class Nearly(Honest):
    competitive_ratio = 6.5

class Rare(ThresholdPolicy):
    "It is unfair only where an ordinary episode never leads it."
    fair_window = (0, 1)

    def price(self, utilization):
        return np.where(utilization < 0.5, 400, 500)

def contextual(bounds):
    return LAECT(bounds, 0.5, lambda history, context, gamma: 10 * np.exp(context[0]))
"""


@pytest.fixture(autouse=True)
def files(okp, monkeypatch):
    monkeypatch.setattr("train.report.page._render", lambda _: {"png": b""})
    shutil.copy(Path(__file__).parents[2] / "compatibility/formats/v5/conjecture.py", ".")
    Path("mine.py").write_text(MINE)


def compare(okp, *policies, options=()):
    specs = [word for policy in policies for word in ("--policy", policy)]
    ran = okp("compare", *specs, "--episodes", 20, "--out", "out", *options)
    assert ran.returncode == 0, ran.stderr
    return ran, okp_gym.Results.load("out")


def test_a_false_conjecture_is_refuted_with_witnesses_that_replay(okp):
    ran, results = compare(okp, CONJECTURE, "zcl")
    refuted = {"window": "refuted", "ratio": "refuted"}
    assert results["Conjecture"].standing == refuted
    assert json.loads(Path("out/summary.json").read_text())["policies"]["Conjecture"]["standing"] == refuted
    assert re.search(r"PRACTICAL\s+Conjecture .* refuted .* refuted +refuted", ran.stdout)
    assert "The fair window and ratio that Conjecture claims are refuted." in Path("out/report.html").read_text()
    unfair, worst = re.findall(r"witnesses/\S+\.csv", " ".join(results.notes))
    assert ran.stderr.count("that claim is refuted") == 2 and Path("out", unfair).exists()
    replayed = okp("compare", "--traces", f"out/{worst}", "--policy", CONJECTURE, "--no-audit", "--json")
    assert json.loads(replayed.stdout)["policies"]["Conjecture"]["worst"] > 3


def test_a_claim_that_stands_is_never_called_proven_or_guaranteed(okp):
    ran, results = compare(okp, "python:file=mine.py,factory=Honest", "constant:price=499")
    assert results["Honest"].standing == {"window": "claimed", "ratio": "claimed"}
    assert results["Honest"].guarantee == pytest.approx(14.844, abs=1e-3)
    assert results["Honest"].evidence.worst_ratio > 12.4
    said = json.loads(compare(okp, "python:file=mine.py,factory=Honest", options=["--json"])[0].stdout)
    for text in (" ".join(ran.stdout.split()), " ".join(said["answers"] + said["findings"])):
        assert "Honest claims the fair window [0, 0.13] and an OPT/ALG of at most 14.85" in text
        assert not re.search(r"(?i)proven|guaranteed|provable", text)
    assert "14.85" not in Path("out/table.md").read_text()
    assert "| window claimed, ratio claimed |" in Path("out/table.md").read_text()


def test_the_searches_refute_what_the_episodes_do_not(okp):
    specs = [f"python:file=mine.py,factory={name}" for name in ("Nearly", "Rare")]
    _, results = compare(okp, *specs, options=["--no-audit"])
    assert (results["Nearly"].standing["ratio"], results["Rare"].standing["window"]) == ("claimed", "claimed")
    _, results = compare(okp, *specs)
    assert (results["Nearly"].standing["ratio"], results["Rare"].standing["window"]) == ("refuted", "refuted")
    assert Path("out/witnesses/1-Nearly-light-worst.csv").exists()


@pytest.mark.parametrize(("command", "promise"), [("audit", "window"), ("stress", "ratio")])
def test_audit_and_stress_say_when_they_refute_a_claim(okp, command, promise):
    assert "is refuted" in okp(command, "--policy", CONJECTURE).stdout
    assert json.loads(okp(command, "--policy", CONJECTURE, "--json").stdout)["standing"] == {promise: "refuted"}


def test_the_stress_command_gives_a_predictor_the_datas_context(okp):
    ran = okp("stress", "--source", "drifting", "--policy", "python:file=mine.py,factory=contextual", "--rounds", 0)
    assert ran.returncode == 0, ran.stderr


@pytest.mark.parametrize("command", ["audit", "stress"])
def test_a_second_policy_is_refused_where_only_one_would_run(okp, command):
    ran = okp(command, "--policy", "zcl", "--policy=ect:alpha=0.5")
    assert (ran.returncode, ran.stdout) == (2, "")
    assert f"okp {command} takes one --policy" in ran.stderr


def test_any_other_option_that_is_repeated_gets_a_note(okp):
    ran = okp("stress", "--policy", "zcl", "--rounds", 0, "--max-weight", 0.1, "--max-weight", 0.2, "--json", "--json")
    assert json.loads(ran.stdout)["max_weight"] == 0.2
    assert re.findall(r"(\S+) is given 2 times", ran.stderr) == ["--max-weight"]


@pytest.mark.parametrize(
    ("settings", "passed", "shield"),
    [
        ("gamma=0.33,steps=4,greedy=True,data=x", {"gamma": 0.33, "steps": 4, "greedy": True, "data": "x"}, None),
        ("alpha=0.5,price=3,name=Mine", {"alpha": 0.5, "price": 3}, None),
        ("alpha=0.5,shield=false", {"alpha": 0.5}, None),
        ("alpha=0.5,gamma=1,shield=true,shield_price=3", {"gamma": 1}, {"alpha": 0.5, "price": 3}),
    ],
)
def test_a_factory_gets_the_settings_that_mean_nothing_else(okp, settings, passed, shield):
    Path("echo.py").write_text("import baselines\ndef f(bounds, **k):\n print(repr(k))\n return baselines.ZCL(bounds)")
    spec = f"python:file=echo.py,factory=f,{settings}"
    assert compare(okp, spec, options=["--no-audit"])[0].stdout.startswith(f"{passed!r}\n")
    assert Spec.parse(spec).shield == shield


@pytest.mark.parametrize(("setting", "message"), [("gama=1", "'gama'"), ("shield_alpha=0.5", "needs shield=true")])
def test_a_setting_that_nothing_takes_is_refused(okp, setting, message):
    ran = okp("compare", "--policy", f"{CONJECTURE},{setting}")
    assert ran.returncode == 2 and message in ran.stderr


def test_a_file_that_imports_its_neighbour_is_told_why_that_fails(okp):
    Path("second.py").write_text("import no_such_neighbour")
    assert "only what is installed" in okp("compare", "--policy", "python:file=second.py,factory=f").stderr
