import json
import signal
import subprocess
import time

import numpy as np
import pytest
import torch
from reference import make, step_through
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import okp_gym
import train
from baselines import ZCL, ConstantPrice, load_agent
from train.learning import algorithms, settings

SOURCE = okp_gym.PowerLaw(items=100)
TRAIN = ("train", "agent", "--source", "powerlaw:items=100", "--out", "run")


@pytest.fixture(autouse=True)
def small(monkeypatch, short_search):
    monkeypatch.setattr(algorithms, "ENVIRONMENTS", 4)
    monkeypatch.setattr("train.learning.agent._STAGES", 2)
    monkeypatch.setattr("train.learning.agent._VALIDATION_EPISODES", 100)


def record(folder):
    return json.loads((folder / "run" / "run.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "options"),
    [
        ("ppo", ""),
        ("ppo", "--alpha 0.66"),
        ("ppo", "--shield --alpha 0.33 --network plain"),
        ("maskableppo", "--shield"),
        ("a2c", "--no-horizon --alpha 0.5 --enforce"),
        ("dqn", "--alpha 0.66"),
        ("dqn", "--network plain"),
    ],
)
def test_the_saved_agent_rebuilds_the_observation_that_the_model_trained_on(okp, tmp_path, algo, options):
    assert okp(*TRAIN, "--algo", algo, "--steps", 4096, *options.split()).returncode == 0
    run = record(tmp_path)
    env = make(SOURCE, reveal_horizon=run["settings"]["reveal_horizon"])
    for name, wrapper in (("shield", okp_gym.Shield), ("fairness", okp_gym.CTIFPenalty)):
        env = wrapper(env, **run["wrappers"][name]) if run["wrappers"][name] else env
    model = algorithms.load_model(tmp_path / "run" / "best_model.zip", algo)
    stepped = [step_through(env, model, seed=None if k else 0)[-1]["value"] for k in range(3)]
    played = okp_gym.evaluate({"it": load_agent(tmp_path / "run")}, SOURCE, 3)["it"]
    assert played.values.tolist() == pytest.approx(stepped)
    assert min(stepped) > 0
    assert ("did not see the horizon" in played.claims.about) == ("--no-horizon" in options)
    assert run["finished"]
    assert [point["steps"] for point in run["curve"]] == [0, 2048, 4096]


@pytest.mark.parametrize(("options", "ratio"), [("", 8.971), ("--shield-max-weight 0", 7.215), ("--ratio 8", 8)])
def test_an_agent_keeps_the_shield_that_it_trained_under(okp, tmp_path, options, ratio):
    ran = okp(*TRAIN, "--shield", "--steps", 0, "--no-warm-start", *options.split())
    assert load_agent(tmp_path / "run").competitive_ratio == pytest.approx(ratio, abs=1e-3)
    assert ("small items stands in" in ran.stderr) == (ratio == 8)


def test_a_run_of_version_1_resumes_under_the_shield_for_small_items(okp, tmp_path):
    okp(*TRAIN, "--shield", "--shield-max-weight", 0, "--steps", 0, "--no-warm-start")
    run = record(tmp_path) | {"version": 1}
    del run["settings"]["shield_max_weight"], run["wrappers"]["shield"]["max_weight"], run["notes"]
    del run["settings"]["fairness"], run["rule"]
    (tmp_path / "run" / "run.json").write_text(json.dumps(run))
    assert okp(*TRAIN, "--shield", "--resume", "--steps", 2048).returncode == 0
    assert load_agent(tmp_path / "run").max_weight is None


@pytest.mark.slow
def test_a_script_trains_as_the_command_does(okp, tmp_path):
    okp(*TRAIN, "--steps", 0, "--no-horizon", "--network", "plain")
    agent = train.fit_agent("powerlaw:items=100", tmp_path / "own", steps=0, reveal_horizon=False, network="plain")
    assert (tmp_path / "own" / "agent.json").read_text() == (tmp_path / "run" / "agent.json").read_text()
    compared = okp("compare", *TRAIN[2:4], "--policy", "agent:path=run/best_model.zip", "--no-audit", "--json")
    expected = okp_gym.evaluate({"it": agent}, SOURCE)["it"].ratios.mean()
    assert json.loads(compared.stdout)["policies"]["best_model"]["mean"] == pytest.approx(expected, rel=1e-3)
    assert train.fit_predictor(SOURCE, "best", episodes=20).bounds == SOURCE.bounds


@pytest.mark.slow
def test_a_fair_agent_beats_zcl_and_passes_the_audit(okp, tmp_path):
    okp(*TRAIN, "--alpha", 0.66, "--steps", 4096)
    agent = load_agent(tmp_path / "run")
    results = okp_gym.evaluate({"agent": agent, "ZCL": ZCL(SOURCE.bounds)}, SOURCE, 300)
    assert results.difference("agent", "ZCL").high < 0
    assert "warm start by hindsight learning" in results["agent"].claims.about
    assert okp_gym.audit(agent, SOURCE, 0.66).fair and results["agent"].claims.window_is_proven
    logs = EventAccumulator(str(tmp_path / "run" / "tensorboard")).Reload()
    logged = [event.value for event in logs.Scalars("validation/mean_ratio")]
    assert logged == pytest.approx([point["mean_ratio"] for point in record(tmp_path)["curve"]])


@pytest.mark.slow
def test_the_window_of_a_plain_network_is_only_trained_for(okp, tmp_path):
    okp(*TRAIN, "--alpha", 0.66, "--network", "plain", "--steps", 0)
    assert not okp_gym.evaluate({"it": load_agent(tmp_path / "run")}, SOURCE, 2)["it"].claims.window_is_proven


@pytest.mark.slow
def test_reinforcement_alone_improves_on_the_starting_price(okp, tmp_path):
    okp(*TRAIN, "--no-warm-start", "--steps", 150_000)
    first = ConstantPrice(SOURCE.bounds, 500**0.5)
    results = okp_gym.evaluate({"agent": load_agent(tmp_path / "run"), "first": first}, SOURCE, 300)
    assert results["agent"].values.mean() > 1.3 * results["first"].values.mean()
    assert "no warm start" in results["agent"].claims.about


@pytest.mark.slow
@pytest.mark.parametrize("options", ["", "--alpha 0.66", "--alpha 0.66 --enforce", "--shield --alpha 0.33"])
def test_hindsight_learning_stores_an_ordinary_agent_and_resumes(okp, tmp_path, options):
    assert okp(*TRAIN, "--algo", "hindsight", "--steps", 40_000, *options.split()).returncode == 0
    assert okp("train", "agent", "--resume", "--out", "run", "--steps", 120_000).returncode == 0
    assert [point["steps"] for point in record(tmp_path)["curve"]] == [0, 20_000, 40_000, 100_000, 120_000]
    agent = load_agent(tmp_path / "run")
    results = okp_gym.evaluate({"agent": agent, "ZCL": ZCL(SOURCE.bounds)}, SOURCE, 300)
    assert results.difference("agent", "ZCL").high < 0
    assert results["agent"].claims.method == "hindsight learning"
    assert (results["agent"].guarantee is not None) == ("--shield" in options)
    if options:
        assert okp_gym.audit(agent, SOURCE, quick=True).fair


@pytest.mark.slow
def test_a_price_from_hindsight_is_the_mean_cost_of_room(tmp_path, monkeypatch):
    """The first item, of density 3, fills the knapsack. Then comes one of density 2 or 10, so its room costs 6."""
    monkeypatch.setattr("train.learning.hindsight_learner._MARK_UPS", (0.0,))

    class TwoItems:
        bounds = (1, 100)

        def sample(self, rng):
            return okp_gym.Instance([3, rng.choice([2, 10])], [1, 1])

    monkeypatch.setattr("train.learning.agent._STAGES", 12)
    monkeypatch.setattr("train.learning.hindsight_learner._STEPS_A_ROUND", 1000)
    monkeypatch.setattr("train.learning.hindsight_learner._BATCH", 64)
    train.fit_agent(TwoItems(), tmp_path, algo="hindsight", steps=12_000)
    pricing = algorithms.pricing_of(algorithms.load_model(tmp_path / "checkpoint.zip", "hindsight"))
    level = pricing.level(torch.tensor([[np.log(3) / np.log(100), 1, 0, 0]], dtype=torch.float32))
    assert 100 ** level.item() == pytest.approx(6, rel=0.1)


def test_hindsight_learning_needs_the_price_network(okp):
    assert "needs the price network" in okp(*TRAIN, "--algo", "hindsight", "--network", "plain").stderr


@pytest.mark.slow
def test_training_stops_with_validation_unless_steps_are_asked_for(okp, tmp_path, monkeypatch):
    monkeypatch.setattr("train.learning.agent._STAGES", 5)
    monkeypatch.setattr("train.learning.agent._NOTICEABLE", 10)
    monkeypatch.setitem(settings.STEPS, "ppo", 10_240)
    okp(*TRAIN)
    assert [point["steps"] for point in record(tmp_path)["curve"]] == [0, 2048, 4096]
    rule = record(tmp_path)["rule"]
    okp(*TRAIN, "--resume", "--steps", 12_288)
    assert record(tmp_path)["curve"][-1]["steps"] == 12_288
    assert record(tmp_path)["rule"] == rule


def test_the_dial_trades_earnings_for_fairness(okp, tmp_path):
    for weight in (0, 1):
        okp(*TRAIN[:-1], weight, "--steps", 0, "--fairness", weight)
    results = okp_gym.evaluate({name: load_agent(tmp_path / name) for name in "01"}, SOURCE, 300)
    assert results.difference("0", "1").high < 0
    assert results["1"].mean_unfairness < results["0"].mean_unfairness / 2
    assert "--fairness needs" in okp(*TRAIN, "--fairness", 1, "--network", "plain").stderr


@pytest.mark.slow
def test_the_penalty_rises_while_the_agent_is_unfair(okp, tmp_path, monkeypatch):
    monkeypatch.setattr("train.learning.agent._TOLERATED", -1)
    okp(*TRAIN, "--alpha", 1, "--steps", 4096, "--penalty", 0.5)
    assert [point["penalty"] for point in record(tmp_path)["curve"]] == [0.5, 1, 2]


@pytest.mark.slow
def test_one_seed_gives_one_run_and_a_finished_one_is_not_overwritten_unasked(okp, tmp_path):
    def train(*more):
        return okp(*TRAIN, "--steps", 4096, *more), (tmp_path / "run" / "agent.json").read_text(), record(tmp_path)

    _, *first = train()
    (tmp_path / "run" / "mine.txt").write_text("keep")
    for more, message in (((), "--overwrite"), (("--resume", "--seed", 1), "seed was 0")):
        refused, *same = train(*more)
        assert (refused.returncode, same) == (2, first)
        assert message in refused.stderr
    assert list(train("--overwrite")[1:]) == first
    assert train("--overwrite", "--seed", 1)[1] != first[0]
    assert (tmp_path / "run" / "mine.txt").exists()


@pytest.mark.slow
def test_a_finished_run_can_be_given_more_steps(okp, tmp_path):
    okp(*TRAIN, "--steps", 2048, "--alpha", 0.5)
    assert okp("train", "agent", "--out", "run", "--resume", "--steps", 4096).returncode == 0
    assert [point["steps"] for point in record(tmp_path)["curve"]] == [0, 2048, 4096]


def test_a_users_own_model_is_not_replaced_unasked(okp, tmp_path):
    (tmp_path / "best_model.zip").write_text("mine")
    assert okp("train", "agent", "--out", ".").returncode == 2
    assert (tmp_path / "best_model.zip").read_text() == "mine"


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_resume_goes_on_after_an_interruption(tmp_path, scripts, how):
    command = ["okp", *TRAIN, "--steps", "200000", "--no-warm-start"]
    with subprocess.Popen(command, cwd=tmp_path, env=scripts, stderr=subprocess.PIPE, text=True) as process:
        while not ((tmp_path / "run" / "run.json").exists() and len(record(tmp_path)["curve"]) > 2):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.02)
        process.send_signal(how)
        assert "Traceback" not in process.communicate()[1]
    before = record(tmp_path)
    assert not before["finished"]
    subprocess.run(["okp", "train", "agent", "--resume", "--out", "run"], cwd=tmp_path, env=scripts, check=True)
    after = record(tmp_path)
    assert after["curve"][: len(before["curve"])] == before["curve"]
    assert [point["steps"] for point in after["curve"]] == list(range(0, 200_000 + 32_768, 32_768))
    assert after["curve"][len(before["curve"])]["share_of_optimum"] > before["curve"][0]["share_of_optimum"]


@pytest.mark.slow
@pytest.mark.parametrize("how", ["typed", "by default", "typed on resuming", "resumed by default"])
def test_steps_that_were_typed_are_taken_even_if_they_are_the_default(okp, monkeypatch, short_search, how):
    monkeypatch.setitem(settings.STEPS, "ppo", 40_000)
    monkeypatch.setattr("train.learning.agent._has_stalled", lambda progress, _: len(progress.curve) > 1)
    monkeypatch.setattr("train.learning.agent._VALIDATION_EPISODES", 5)
    command = ("train", "agent", "--source", "powerlaw:items=20", "--out", "run", "--json")
    steps = ("--steps", 40_000) if how.startswith("typed") else ()
    if "resum" in how:
        okp(*command)
        command += ("--resume",)
    curve = json.loads(okp(*command, *steps).stdout)["curve"]
    assert (curve[-1]["steps"] >= 40_000) == bool(steps)


@pytest.mark.parametrize(("values", "weights"), [([0, 0], [0.5, 0.6]), ([4, 4], [2, 3]), ([4, 4], [0, 0])])
@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_training_episodes_with_nothing_to_decide_are_refused(okp, values, weights, algo):
    okp_gym.Traces([okp_gym.Instance(values, weights)] * 4 + [okp_gym.Instance([1, 3], [0.5, 0.6])]).save("log.csv")
    ran = okp("train", "agent", "--traces", "log.csv", "--algo", algo, "--out", "run")
    assert (ran.returncode, "there is nothing to learn from" in ran.stderr) == (2, True)


@pytest.mark.slow
def test_worthless_episodes_at_either_end_of_a_log_do_no_harm_in_silence(okp, short_search):
    nothing, something = okp_gym.Instance([0, 0], [0.5, 0.6]), okp_gym.Instance([1, 3], [0.5, 0.6])
    okp_gym.Traces([nothing] * 110 + [something] * 10 + [nothing] * 30).save("log.csv")
    ran = okp("train", "agent", "--traces", "log.csv", "--algo", "dqn", "--no-warm-start", "--steps", 1, "--out", "run")
    assert (ran.returncode, "No validation episode has an item" in ran.stderr) == (0, True)
