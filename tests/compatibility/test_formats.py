"""Files of every released version, kept in formats/, must open whole. Never change one: add a folder."""

import json
import math
import shutil
from pathlib import Path

import pytest

import okp_gym
from baselines import ECT, load_agent, load_predictor
from okp_gym import safe_writes
from train import write_report
from train.learning.run_folder import RunFolder

V1, V2, V3, V4, V5, V6, V7 = (Path(__file__).parent / "formats" / f"v{number}" for number in range(1, 8))


def test_predictor():
    """The network adds the last episode's log load to the context, and gives levels at γ = 0 and 1."""
    logit = 2 * math.tanh(math.log(0.5) + 1)
    levels = [1 / (1 + math.exp(-x)) for x in (logit, logit - math.log(2))]
    predictor, history = load_predictor(V1 / "predictor.json"), [okp_gym.Instance([1], [0.5], context=[0])]
    assert [predictor(history, [1], gamma) for gamma in (0, 1)] == pytest.approx([100**level for level in levels])


def test_a_constant_of_version_1_never_follows_the_recent_past_and_one_of_version_2_does(tmp_path):
    """Both constants are 10. Every item here has the density 80."""
    history = [okp_gym.Instance([40 * weight], [weight / 2]) for weight in (0.4, 0.5, 0.6)]
    constant = json.loads((V1 / "predictor.json").read_text()) | {"network": None, "constant": [0.5]}
    (tmp_path / "old.json").write_text(json.dumps(constant))
    load_predictor(tmp_path / "old.json").save(tmp_path / "again.json")
    assert [load_predictor(tmp_path / name)(history) for name in ("old.json", "again.json")] == [10, 10]
    assert [load_predictor(V2 / "predictor.json")(given) for given in ([], history)] == [10, 80]
    assert load_predictor(V2 / "recent-predictor.json")(history) == 80


def test_agent():
    desk = okp_gym.Admission(load_agent(V1 / "agent.json"), horizon=4)
    assert desk.offer(5, 0.5) == (True, pytest.approx(10), True)
    room, time = math.log(0.51), math.log(0.752)
    inputs = 0.2 * -0.5 + 0.3 * (room / 2 + 0.5) + 0.4 * (time / 2 + 0.5) + 0.5 * (time - room) / 2 + 0.6 * 1
    assert desk.price(0.1) == pytest.approx(100 ** (0.5 + 0.25 * math.tanh(inputs)))


def test_agent_with_a_predictor():
    """The bounds are (1, 100). It asks 0.1 above the predicted level in its window [0, 0.5], and then 0.25 above."""
    history = [okp_gym.Instance([4], [0.5])]
    desk = okp_gym.Admission(load_agent(V5 / "told-agent.json"), horizon=4, history=history)
    assert desk.offer(50, 0.5) == (True, pytest.approx(8 * 100**0.1), True)
    assert desk.price(0.1) == pytest.approx(8 * 100**0.25)


def test_a_run_with_a_predictor_resumes(okp):
    shutil.copytree(V5 / "run", "run")
    assert not okp("train", "agent", "--resume", "--out", "run", "--steps", 1).returncode
    before, after = (json.loads(Path(folder, "run.json").read_text()) for folder in (V5 / "run", "run"))
    assert after["curve"][:-1] == before["curve"]
    assert load_agent("run").predictor.target == "critical"


@pytest.mark.parametrize(
    ("folder", "steps", "may_stall"), [(V5, 4_000_000, True), (V5, 9, False), (V7, 4_000_000, False)]
)
def test_whether_a_run_may_stall_is_stored_and_was_told_by_its_steps(tmp_path, folder, steps, may_stall):
    record = json.loads((folder / "run" / "run.json").read_text())
    record["settings"]["steps"] = steps
    (tmp_path / "run.json").write_text(json.dumps(record))
    assert RunFolder(tmp_path).record()["settings"]["may_stall"] == may_stall


def test_agent_with_a_rule():
    """The knots lie on the line (1 - surplus)/2, and the network adds 0.05."""
    desk = okp_gym.Admission(load_agent(V2 / "agent.json"), horizon=4)
    assert desk.offer(50, 0.5).accepted
    room, left, t = 0.502, 0.752, 0.25
    surplus = (room - left) / (room + left)
    level = (1 - surplus) / 2 + 0.1 * t + 0.2 * t**2 + 0.3 * t**8 + (0.4 * t + 0.5 * t**8) * surplus
    assert desk.price(0.1) == pytest.approx(100 ** (level + 0.6 * 0.1 / (0.1 + room) + 0.05))


def test_agent_with_a_rule_for_the_shield():
    """The terms weigh 0.01, 0.02 and so on. The shield's columns say 0.01 U earned and half the reserve left."""
    agent = load_agent(V2 / "shielded-agent.json").policy
    low, early, size = 0.25, 2**-0.72, 1
    needs = [low, 1 / 1.3, 1 / 4, 1 / 31, low**4, early, early**4, early * low, low / 1.3, low / 4, low / 31]
    level = sum(place / 100 * term for place, term in enumerate([*needs, low * size, size / 1.3, size / 4], 1))
    assert agent.quote([0, 0.1, 0.1, 0, 0, 0.01, 0, 0.5], None) == pytest.approx(100**level)


@pytest.mark.parametrize("version", [V3, V4], ids=lambda folder: folder.name)
def test_agent_with_a_rule_for_stays(version):
    """The terms weigh 0.01, 0.02 and so on, and the resource's own constant and slope come last."""
    share, z, t, stay, mean, lead, asked, rate = 0.1, 0.6, 0.25, 0.4, 0.5, 0.3, 0.7, 0.8
    terms = [z, lead, mean, z**4, stay, lead**2, asked, asked * lead, rate, rate * asked, t, 0.1 / 0.502, 1, z]
    log_price = sum(place / 100 * term for place, term in enumerate(terms, 1))
    obs = [0, share, z, t, stay, mean, lead, asked, rate, share, z]
    assert load_agent(version / "stay-agent.json").quote(obs, None) == pytest.approx(math.exp(log_price))


def test_agent_with_a_rule_for_seats():
    """With such weights the grid is a plane: 0.04 at its first knot, and 0.01 more for each of 7 knots a row."""
    t, loads, shares = 0.5, [0.2, 0.6], [0.1, 0.3]

    def surplus(z):
        return (t - z) / (2.004 - z - t)

    def price(z, own):
        grid = 0.04 + 0.03 * (surplus(z) + 1) + 0.21 * t**2
        return math.exp(0.01 * (z - t) + (0.02 + 0.03 * t) * surplus(0.4) + grid + own + (own + 0.01) * surplus(z))

    obs = [0, 0.3, 0.6, t, 0.5, 0.4, 0, 0, 0, shares[0], loads[0], shares[1], loads[1]]
    expected = 0.25 * price(0.2, 0.32) + 0.75 * price(0.6, 0.34)
    assert load_agent(V3 / "seat-agent.json").quote(obs, None) == pytest.approx(expected)


def test_traces():
    traces = okp_gym.load_traces(V1 / "traces.csv")
    assert traces.bounds == (1, 100)
    assert traces[1] == okp_gym.Instance([4, 1], [2, 1], 2, context=[8])


def test_traces_and_a_desk_of_jobs_that_leave():
    assert list(okp_gym.load_traces(V2 / "traces.csv")) == [okp_gym.Instance([6], [1], 2, arrivals=[5], durations=[3])]
    desk = okp_gym.Admission.restore(V2 / "admission.json", ECT((1, 100), 0.5))
    assert (desk.value, desk.utilization, desk.price(2), desk.price(2, time=8)) == (6, 0.5, math.inf, 1)


def test_traces_with_a_block_length(tmp_path):
    okp_gym.load_traces(V7 / "traces.csv").save(tmp_path / "again.csv")
    files = (V1 / "traces.csv", V7 / "traces.csv", tmp_path / "again.csv")
    assert [okp_gym.load_traces(file).block_length for file in files] == [1, 7, 7]


def test_results():
    results = okp_gym.Results.load(V1 / "results")
    assert (results["=cheap"].ratios.tolist(), results["dear"].ratios.tolist()) == ([15, 1], [1, math.inf])
    assert (results.names, results["dear"].claims.competitive_ratio) == (["a", "b"], math.inf)
    assert results.summary()["unfairness"].isna().all()


def test_results_with_unfairness():
    """Of densities 2, 10, 8 and 72, ZCL takes all but 8, so one decision must be reversed for three accepted."""
    played = okp_gym.Results.load(V2 / "results")["ZCL"]
    assert (played.ratios.tolist(), played.unfairness.tolist()) == ([13.5 / 12.5], [1 / 3])


@pytest.mark.parametrize(("version", "window"), [(V4, "claimed"), (V5, "refuted")], ids=["v4", "v5"])
def test_a_users_claims_are_not_proven_in_stored_results_or_cells(okp, version, window):
    """Version 4 stored them as proven. Its results give them away by their violations, and its cells by their SPEC."""
    results = okp_gym.Results.load(version / "results")
    assert results["Conjecture"].standing == {"window": window, "ratio": "claimed"}
    assert results["Conjecture"].guarantee == 3
    assert results["LA-ECT"].standing == {"window": "proven", "ratio": "proven"}
    shutil.copytree(version / "sweep", "sweep")
    ran = okp("sweep", version / "grid.toml", "--out", "sweep", "--json")
    assert "2 already done" in ran.stderr
    standings = [(row["window_standing"], row["ratio_standing"]) for row in json.loads(ran.stdout)["cells"]]
    assert standings == [(window, "claimed"), ("proven", "proven")]


def test_results_with_predictions():
    """The item of density 80 holds nearly all of the optimum."""
    assert okp_gym.Results.load(V5 / "results")["LA-ECT"].predictions.tolist() == [80]
    assert okp_gym.Results.load(V4 / "results")["LA-ECT"].predictions is None


def test_results_with_seeds_and_replayed_traces():
    """Two traces were played twice each. The seeds ask the prices 1, 3 and 5 for items that fill the knapsack."""
    results = okp_gym.Results.load(V6 / "results")
    assert [one.ratios.tolist() for one in results["learner"].seeds] == [[4, 1, 4, 1], [2, 1, 2, 1], [1, 1, 1, 1]]
    assert results["learner"].ratios.tolist() == pytest.approx([7 / 3, 1, 7 / 3, 1])
    assert (results.groups.numbers.tolist(), results.task, results.task_digest) == ([0, 1, 0, 1], "okp/It-v0", "0123")
    older = okp_gym.Results.load(V5 / "results")
    assert (older.task, older.groups.numbers, older["LA-ECT"].seeds) == (None, None, ())


def test_results_of_version_1_give_a_report(tmp_path):
    assert "dear earns most" in write_report(okp_gym.Results.load(V1 / "results"), tmp_path).read_text()


def test_admission():
    desk = okp_gym.Admission.restore(V1 / "admission.json", ECT((1, 100), 0.5))
    assert (desk.value, desk.utilization, desk.offers) == (12, 0.6, 2)


def test_admission_with_the_names_that_it_sold():
    desk = okp_gym.Admission.restore(V7 / "admission.json", ECT((1, 100), 0.5))
    for job in ("new", "a", 7):
        desk.offer(1, 0.1, job=job)
    assert [note.split()[2] for note in desk.notes] == ["'a'", "7"]


@pytest.mark.parametrize("version", [V1, V2], ids=lambda folder: folder.name)
def test_run_and_checkpoint(okp, version):
    """The checkpoint here is stripped of Stable-Baselines3's pickles, which resuming must not need."""
    shutil.copytree(version / "run", "run")
    curve = json.loads(okp("train", "agent", "--resume", "--out", "run", "--steps", 1, "--json").stdout)["curve"]
    assert curve[:-1] == json.loads((version / "run" / "run.json").read_text())["curve"]


@pytest.mark.parametrize("version", [V1, V2], ids=lambda folder: folder.name)
def test_sweep_cell(okp, version):
    shutil.copytree(version / "sweep", "sweep")
    assert "1 already done" in okp("sweep", version / "grid.toml", "--out", "sweep").stderr


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "Upgrade okp-gym"),
        ({"format": "other"}, "not an okp-gym predictor"),
        ({"network": [{}]}, "damaged"),
    ],
)
def test_a_newer_or_damaged_file_is_refused(tmp_path, change, message):
    (tmp_path / "p.json").write_text(json.dumps(json.loads((V1 / "predictor.json").read_text()) | change))
    with pytest.raises(ValueError, match=message):
        load_predictor(tmp_path / "p.json")


def test_a_write_that_fails_leaves_the_old_file(tmp_path):
    (file := tmp_path / "kept").write_text("old")
    with pytest.raises(KeyboardInterrupt), safe_writes.replacing(file) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
