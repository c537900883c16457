import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import okp_gym
from okp_gym import extras

FEW = ("--source", "powerlaw:items=60", "--episodes", 20)


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    """Figures take most of a command's time, and have their own tests."""
    monkeypatch.setattr("train.report.page._render", lambda _: {"png": b""})


@pytest.fixture
def bids(okp):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"Day": np.repeat(range(10), 80), "Bid": rng.uniform(1, 50, 800), "Size": rng.integers(1, 6, 800)}
    )
    frame.to_csv("bids.csv", sep=";", decimal=",", index=False)
    return "--traces", "bids.csv", "--capacity", 40, "--episode", "day"


def test_the_default_comparison_has_bellman_and_a_fixed_price_and_writes_its_files(okp):
    ran = okp("compare", *FEW, "--out", "out", "--json")
    policies = json.loads(ran.stdout)["policies"]
    assert {"ZCL", "Fixed price", "Pacing", "Pacing, shielded", "Re-solving", "Bellman"} <= set(policies)
    episodes = pd.read_csv("out/episodes.csv")
    assert list(episodes.columns[:6]) == ["policy", "episode", "value", "optimum", "ratio", "violations"]
    assert episodes.query("policy == 'ZCL'").ratio.mean() == pytest.approx(policies["ZCL"]["mean"])
    assert "Comparing" in ran.stderr
    assert Path("out/report.html").exists()


@pytest.mark.slow
def test_the_terminal_opens_with_sentences_and_a_table_of_80_columns(okp):
    shown = okp("compare", *FEW, "--policy", "default", "--policy", f"zcl:name={'long ' * 30}").stdout
    assert "earns most" in shown.splitlines()[0]
    assert max(map(len, shown.splitlines())) <= 80
    assert shown.index("PROVABLE") < shown.index("PRACTICAL") < shown.index("ORACLE")
    assert "found" in shown
    assert "violations" not in shown + Path("runs/compare/table.md").read_text()
    common = okp("compare", *FEW, "--alpha", 0.5, "--no-audit").stdout
    assert ("violations" in common, "found" in common, list(Path("runs/compare/witnesses").iterdir())) == (
        True,
        False,
        [],
    )
    assert max(map(len, okp("compare", *FEW, "--alpha", 0.5).stdout.splitlines())) <= 80


@pytest.mark.slow
def test_a_spreadsheet_gives_a_report_that_says_what_was_inferred_and_tuned(okp, bids):
    ran = okp("compare", *bids)
    assert ran.returncode == 0
    assert "Fixed price" in ran.stdout.partition("ORACLE")[2]
    assert "| Fixed price (oracle) |" in Path("runs/compare/table.md").read_text()
    assert all(text in ran.stderr for text in ("were inferred", "tuned on the episodes reported", "small-item"))
    assert "oracle" not in okp("compare", *bids, "--select", "7:").stdout


def test_any_policy_takes_a_shield(okp):
    Path("mine.py").write_text("import baselines\ndef build(bounds): return baselines.ConstantPrice(bounds, 400)")
    specs = ["zcl", "ect:alpha=0.5", "randomized", "constant:price=9", "laect:gamma=1,oracle=best", "oracle:gamma=0.5"]
    specs += ["bellman", "pacing", "resolving", "python:file=mine.py,factory=build"]
    arguments = [f"--policy={spec}{',' if ':' in spec else ':'}shield=true,shield_alpha=0.2" for spec in specs]
    policies = json.loads(okp("compare", *FEW, *arguments, "--json").stdout)["policies"].values()
    assert [(policy["alpha"], policy["violations"]) for policy in policies] == [(pytest.approx(0.2), 0)] * 10
    assert all(policy["worst"] <= policy["finite_weight_ratio"] for policy in policies)


@pytest.mark.slow
def test_the_shield_takes_its_largest_weight_from_the_source_unless_told(okp, bids):
    def shielded(settings, *data):
        ran = okp("compare", *(data or FEW), "--policy", f"constant:shield=true{settings}", "--json")
        (policy,) = json.loads(ran.stdout)["policies"].values()
        return round(policy["competitive_ratio"], 2), ran.stderr

    assert [shielded(s)[0] for s in ("", ",shield_max_weight=0.1", ",shield_max_weight=0")] == [8.97, 11.48, 7.21]
    assert "read off" not in shielded("")[1] + shielded(",shield_max_weight=0.2", *bids)[1]
    assert "0.125 of the capacity, was read off the data" in shielded("", *bids)[1]
    ratio, said = shielded(",ratio=8")
    assert (ratio, "the least is 8.97" in said) == (8, True)
    Path("whole.csv").write_text("value,weight\n1,1\n9,3\n")
    assert "small items stands in" in shielded("", "--traces", "whole.csv", "--capacity", 3)[1]


def test_a_bound_that_accepting_everything_meets_is_not_printed(okp):
    ran = okp("compare", *FEW, "--policy", "constant:shield=true,alpha=0.9,shield_max_weight=0", "--policy", "zcl")
    assert ("trivial" in ran.stdout, "526" in ran.stdout) == (True, False)
    assert "can guarantee less than 8.95" in Path("runs/compare/report.html").read_text()


def test_a_stress_test_of_a_shield_replays_by_the_command_that_it_prints(okp):
    ran = okp("stress", "--policy", "constant:price=9,shield=true", "--max-weight", 0.1, "--out", "w.csv", "--json")
    replayed = json.loads(okp(*ran.stderr.split("with: okp")[1].split(), "--json").stdout)
    (policy,) = replayed["policies"].values()
    found = json.loads(ran.stdout)
    assert (policy["worst"], policy["competitive_ratio"]) == (found["ratio"], found["bound"])


@pytest.mark.slow
def test_the_demo_trains_on_earlier_traces_and_reports_on_later_ones(okp, bids, short_search):
    ran = okp("demo", *bids, "--steps", 0, "--out", "demo", "--json")
    summary = json.loads(ran.stdout)
    assert summary["traces"] == ["bids.csv:7", "bids.csv:8", "bids.csv:9"]
    policies = summary["policies"]
    assert policies["Searched rule"]["mean"] < policies["ZCL"]["mean"]
    learned = ("Searched rule", "Price network", "Price network under CTIF[0.66]")
    assert [policies[name]["claims"]["method"] for name in learned] == ["searched rule", "untrained", "untrained"]
    assert policies["Price network under CTIF[0.66]"]["violations"] == 0
    assert "trained on" not in ran.stderr
    assert all(name in summary["answers"][1] for name in ("ZCL", " ECT[0.66]", "LA-ECT[0.66] with a"))
    assert r"LA-ECT\[1\] with a constant d\*" in Path("demo/table.md").read_text()
    drifting = okp_gym.Results.load("demo/drifting")
    assert drifting.difference("best price, learned", "best price, constant").high < 0
    assert drifting["best price, learned"].claims.method.startswith("a network")
    assert "best price, episode by episode" in Path("demo/report.html").read_text()
    assert "trained on 7 of these episodes" in okp("compare", *bids, "--policy", "agent:path=demo/agent").stderr


def test_train_predictor_says_when_it_falls_back_and_keeps_an_existing_file(okp, bids):
    command = ("train", "predictor", *bids, "--target", "best", "--out", "p.json")
    assert "falls back" in okp(*command).stderr
    assert okp(*command).returncode == 2
    compare = ("compare", *bids, "--policy", "laect:gamma=1,predictor=p.json")
    assert "LA-ECT[1] with a constant best price" in okp(*compare).stdout
    assert list(json.loads(okp(*compare, "--json").stdout)["policies"]) == ["LA-ECT[1] learned best"]


def test_audit_and_stress_save_what_compare_replays(okp):
    assert "no violation found in" in okp("audit", "--policy", "ect:alpha=0.66").stdout
    verdict = json.loads(okp("audit", "--policy", "zcl", "--alpha", 0.5, "--out", "witness.csv", "--json").stdout)
    assert not verdict["fair"]
    for episode, situation in zip(okp_gym.load_traces("witness.csv"), verdict["witness"], strict=True):
        assert episode.densities[situation["index"]] == situation["density"]
    found = json.loads(okp("stress", "--policy", "zcl", "--bounds", 2, 90, "--out", "worst.csv", "--json").stdout)
    replayed = json.loads(okp("compare", "--traces", "worst.csv", "--policy", "zcl", "--json").stdout)
    assert replayed["policies"]["ZCL"]["worst"] == found["ratio"]


def test_reproduce_says_where_a_claim_does_not_hold(okp):
    verdicts = {
        c["claim"]: c["verdict"] for c in json.loads(okp("reproduce", "--episodes", 100, "--json").stdout)["claims"]
    }
    near_one = [verdict for claim, verdict in verdicts.items() if "nearly 1-competitive" in claim]
    assert near_one == ["does not hold", "holds"]


@pytest.mark.parametrize(("folder", "high", "gain"), [("values10", 5000, "20.9%"), ("values50", 50000, "21.3%")])
def test_reproduce_finds_the_published_gain_on_unshuffled_traces(okp, published, folder, high, gain):
    ran = okp("reproduce", "--traces", published / "cloud" / folder, "--bounds", 10, high, "--shuffles", 0, "--json")
    assert json.loads(ran.stdout)["claims"][0]["measured"] == f"{gain} better"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare --policy zlc", "Did you mean 'zcl'"),
        ("compare --policy ect", "needs alpha"),
        ("compare --policy ect:alhpa=1", "Did you mean 'alpha'"),
        ("compare --policy ect:alpha=x", "must be a number"),
        ("compare --policy ect:alpha=2", "from 0 to 1"),
        ("compare --policy zcl:ratio=9", "needs shield=true"),
        ("compare --policy zcl:shield=true,ratio=2", "the least is"),
        ("compare --policy zcl:shield=true,ratio=8,shield_max_weight=0.05", "the least is"),
        ("compare --policy zcl:shield=true,shield_max_weight=0.01", "more than the max_weight"),
        ("compare --policy agent:path=nowhere", "does not exist"),
        ("compare --policy laect:gamma=1,predictor=bids.csv", "not an okp-gym predictor"),
        ("compare --source drifting --policy bellman", "independent items"),
        ("compare --traces nowhere.csv", "does not exist"),
        ("compare --traces bids.csv", "--capacity"),
        ("compare --traces bids.csv --capacity 40 --select 3:9", "has 1 episode"),
        ("compare --traces bids.csv --capacity 40 --bounds 1 2", "--clip"),
        ("compare --capacity 5", "needs --traces"),
        ("compare --bounds 5 1", "L <= U"),
        ("compare --episodes 0", "--episodes"),
        ("compare --out bids.csv", "it is a file"),
        ("demo --traces bids.csv --capacity 40", "--window"),
        ("train agent --out run --algo sac", "unknown algorithm"),
        ("train agent --out bids.csv/run", "cannot write"),
        ("train predictor --out p --target worst", "'critical' or 'best'"),
        ("sweep nowhere.toml", "No such file"),
    ],
)
def test_a_mistake_ends_in_one_message(okp, bids, arguments, message):
    ran = okp(*arguments.split())
    assert (ran.returncode, ran.stdout) == (2, "")
    assert message in ran.stderr


def test_a_users_file_is_not_replaced_by_a_report(okp):
    Path("episodes.csv").write_text("value,weight\n1,0.5\n")
    assert okp("compare", "--traces", "episodes.csv", "--out", ".").returncode == 2
    assert Path("episodes.csv").read_text() == "value,weight\n1,0.5\n"


def test_a_missing_extra_takes_one_line(okp, monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda _: None)
    (line,) = okp("demo").stderr.splitlines()
    assert 'pip install ".[train]"' in line


def test_names_stay_text_in_the_terminal(okp):
    ran = okp("compare", *FEW, "--policy", "zcl:name=[red]a[/b]\x1b[2J:smile:")
    assert "[red]a[/b] [2J:smile:" in ran.stdout
