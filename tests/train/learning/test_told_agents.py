"""Agents that are told a prediction: how they train, and what their files carry."""

import itertools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from reference import make

import okp_gym
import train
from baselines import LAECT, Hindsight, RecentPredictor, load_agent
from baselines.learned.agent import agent_from
from train.inputs.data import Data
from train.learning.algorithms import margin_of
from train.learning.learner import Preparation, RewardLearner, new_model
from train.learning.practice import Practice
from train.learning.settings import Settings

BOUNDS = (1, 500)
SOURCE = okp_gym.Drifting(items=100)
LOG = okp_gym.Traces(itertools.islice(SOURCE.stream(np.random.default_rng(0)), 40), BOUNDS)
RECENT = RecentPredictor(BOUNDS)


@pytest.fixture(autouse=True)
def few_episodes(monkeypatch):
    monkeypatch.setattr("train.learning.agent._TRAINING_EPISODES", 30)
    monkeypatch.setattr("train.learning.agent._VALIDATION_EPISODES", 10)
    monkeypatch.setattr("train.learning.practice._VARIED_EPISODES", 60)
    monkeypatch.setattr("train.learning.hindsight_learner._STEPS_A_ROUND", 2000)


def practice_for(source, **settings):
    data = Data(source, "")
    return Practice(data, Settings(predictor=RECENT, **settings), data.split(0, 30, 10)[0])


@pytest.mark.parametrize("settings", [{}, {"alpha": 0.5}, {"shield": True}, {"algo": "dqn"}, {"network": "plain"}])
def test_the_stored_agent_decides_as_its_network_did(settings):
    practice = practice_for(SOURCE, warm_start=False, **settings)
    preparation = Preparation.made(practice, lambda _: None)
    model = new_model(practice, preparation)
    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter.add_(0.1 * torch.randn_like(parameter))
    envs = practice.environments(1)
    obs, _ = envs.reset(seed=0)
    earned = []
    while len(earned) < 5:
        obs, _, done, _, infos = envs.step((margin_of(model, torch.tensor(obs).float()) >= 0).numpy())
        earned += infos["final_info"]["value"].tolist() if done[0] else []
    agent = agent_from(RewardLearner(model, practice, preparation).export())
    assert okp_gym.evaluate({"it": agent}, SOURCE, 5, seed=0)["it"].values == pytest.approx(earned)
    assert sum(earned) > 0


def test_a_prediction_beyond_the_usual_ones_is_marked_up_as_the_last_of_those_is(tmp_path):
    agent = train.fit_agent(SOURCE, tmp_path, algo="hindsight", steps=2000, predictor=RECENT, length=100)
    markups = [agent.policy.quote(np.array([[0, 0.02, 0.3, 0.2, level, 0]]), None) / 500**level for level in (0.8, 1)]
    assert markups[0] == pytest.approx(markups[1])
    assert markups[0] != pytest.approx(1)


def test_a_varied_episode_keeps_its_context_and_its_prediction_is_scaled_with_its_values():
    told = okp_gym.evaluate({"it": LAECT(BOUNDS, 1, RECENT)}, LOG)["it"].predictions
    places = {one.context[0]: place for place, one in enumerate(LOG)}
    envs = practice_for(LOG, algo="hindsight").environments(20)
    obs, _ = envs.reset(seed=0)
    factors = []
    for row in range(20):
        episode = envs.unwrapped.episode(row)
        place = places[episode.context[0]]
        candidates = episode.values[0] / LOG[place].values  # One of these is the factor on its values.
        factors.append(500 ** obs[row, 4] / told[place])
        assert np.isclose(candidates, factors[-1]).any() or obs[row, 4] == 0
    assert np.ptp(factors) > 0.1


@pytest.mark.parametrize("source", [SOURCE, LOG], ids=["generator", "log"])
def test_it_gets_its_history_in_evaluate_and_at_a_desk_and_is_fair_under_each_prediction(source, tmp_path):
    agent = train.fit_agent(source, tmp_path, algo="hindsight", steps=4000, alpha=0.66, predictor=RECENT, length=100)
    assert agent.predictor == RECENT
    policies = {"agent": agent, "LA-ECT": LAECT(BOUNDS, 1, RECENT)}
    results = okp_gym.evaluate(policies, LOG[30:], history=LOG[:30])
    played = results["agent"]
    assert played.predictions.tolist() == results["LA-ECT"].predictions.tolist()
    assert (played.standing, played.violations.sum()) == ({"window": "proven"}, 0)
    assert okp_gym.audit(agent, SOURCE, 0.66).fair
    markups = []
    for place in (30, 35):
        desk = okp_gym.Admission(agent, history=LOG[:place])
        markups.append(desk.price(0.01) / played.predictions[place - 30])
        for value, weight in zip(LOG[place].values, LOG[place].weights, strict=True):
            decision = desk.offer(value, weight)
            assert decision.accepted == (value / weight >= decision.price)
        assert desk.value == pytest.approx(played.values[place - 30])
    assert markups[0] == pytest.approx(markups[1])


def test_in_a_users_loop_it_is_refused_and_its_policy_plays_under_forecast(tmp_path):
    agent = train.fit_agent(SOURCE, tmp_path, algo="hindsight", steps=2000, alpha=0.5, predictor=RECENT, length=100)
    env = okp_gym.Forecast(make(SOURCE, horizon=100), agent.predictor)
    earned = []
    for number in range(4):
        (obs, _), done = env.reset(seed=None if number else 0), False
        while not done:
            obs, _, done, _, info = env.step(agent.policy.predict(obs)[0])
        earned.append(info["value"])
    assert okp_gym.evaluate({"it": agent}, SOURCE, 4)["it"].values == pytest.approx(earned)
    agent.predict([0.5, 0.01, 0, 0], episode_start=[True])
    with pytest.raises(ValueError, match=r"a stored agent's \.policy"):
        agent.predict([0.5, 0.01, 0, 0], episode_start=[True])


def test_the_command_keeps_the_predictor_so_that_its_file_can_go(okp):
    LOG.save("log.csv")
    okp("train", "predictor", "--traces", "log.csv", "--select", ":30", "--target", "best", "--out", "p.json")
    options = ("train", "agent", "--algo", "hindsight", "--out", "run")
    assert not okp(*options, "--traces", "log.csv", "--select", "20:", "--steps", 0, "--predictor", "p.json").returncode
    RECENT.save("p.json")
    assert "predictor was another" in okp(*options, "--resume", "--predictor", "p.json").stderr
    Path("p.json").unlink()
    assert not okp(*options, "--resume", "--steps", 2000).returncode
    assert load_agent("run").predictor.method == "a constant"
    compared = okp("compare", "--traces", "log.csv", "--policy", "agent:path=run", "--json")
    assert "trained on 40 of these episodes" in compared.stderr
    assert "told a prediction" in json.loads(compared.stdout)["policies"]["Agent run"]["claims"]["about"]


@pytest.mark.slow
def test_it_plays_without_torch(tmp_path):
    train.fit_agent(SOURCE, tmp_path, steps=0, warm_start=False, predictor=train.fit_predictor(SOURCE, "best"))
    code = "import sys; sys.modules['torch'] = None; import okp_gym, baselines; "
    code += f"okp_gym.evaluate({{'it': baselines.load_agent({str(tmp_path)!r})}}, 'drifting', 3)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_shielded_one_keeps_its_guarantee_and_is_not_shielded_twice(okp):
    train.fit_agent(SOURCE, "run", steps=0, warm_start=False, shield=True, predictor=RECENT, length=100)
    specs = ("--policy", "agent:path=run,shield=true", "--policy", "constant:shield=true")
    ran = okp("compare", "--source", "drifting:items=100", *specs, "--episodes", 5, "--no-audit", "--json")
    policies = json.loads(ran.stdout)["policies"]
    assert policies["Agent run"]["competitive_ratio"] == policies["Fixed price, shielded"]["competitive_ratio"]


@pytest.mark.slow
def test_a_sweep_trains_with_a_predictor_and_again_when_that_changes(okp):
    Path("grid").mkdir()
    policy = "agent:algo=hindsight,steps=0,predictor=p.json"
    Path("grid/grid.toml").write_text(f'sources = ["drifting:items=50"]\npolicies = ["{policy}"]\nepisodes = 5')
    means = []
    for target in ("best", "critical"):
        RecentPredictor(BOUNDS, target).save("grid/p.json")
        means.append(json.loads(okp("sweep", "grid/grid.toml", "--out", "out", "--json").stdout)["cells"][0]["mean"])
    assert means[0] != means[1]


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        (SOURCE, {"predictor": Hindsight("best")}, "An oracle is never allowed"),
        (SOURCE, {"predictor": lambda *_: 5}, "train under okp_gym.Forecast"),
        (SOURCE, {"predictor": RecentPredictor((1, 100))}, "built for bounds"),
        (LOG, {"predictor": RecentPredictor((1, 100))}, "built for bounds"),
        (SOURCE, {"predictor": RECENT, "fairness": 0.1}, "no --predictor"),
        ("cluster", {"predictor": RECENT}, "one knapsack"),
    ],
)
def test_refusals_leave_no_run_behind(source, settings, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        train.fit_agent(source, tmp_path, **settings)
    assert {path.name for path in tmp_path.iterdir()} <= {".okp.lock"}
