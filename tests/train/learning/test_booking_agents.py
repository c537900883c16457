import gymnasium as gym
import numpy as np
import pytest
from plain_calendar import ID, SHAPES, make_bookings, offer, random_bookings
from reference import make, make_jobs, random_jobs
from stable_baselines3 import PPO

import okp_gym as okp
import train
from baselines import PrimalDual, Resolving, load_agent, under_wrappers
from baselines.learned.agent import agent_from
from baselines.learned.agent_file import AgentFile
from okp_gym.guards import BookingTerms
from okp_gym.policies import BookingRule
from okp_gym.problem import Batch
from train.inputs.data import Data
from train.learning import agent
from train.learning.rules import calendar_search
from train.learning.rules.rule_search import rule_as_agent
from train.learning.rules.trials import CalendarTrials

AIRLINE = okp.Airline(2, 60, load=1.6)
ROOMS = okp.Traces([random_bookings(seed, 1, count=40 + seed, heaviest=4) for seed in range(6)])
JOBS = okp.Traces([random_bookings(seed, 1, ahead=False, count=40, heaviest=4) for seed in range(6)])


@pytest.mark.parametrize("shielded", [False, True])
@pytest.mark.parametrize("shape", SHAPES[1:])
def test_the_search_plays_a_rule_as_the_agent_does(shape, shielded):
    traces = okp.Traces([random_bookings(seed, *shape, count=50 + seed, heaviest=4) for seed in range(5)])
    data = Data(traces, "")
    shield = {"limits": okp.Limits.of(traces)} if shielded else None
    rule = BookingRule.blank(data.shape)
    rule.weights[:] = np.random.default_rng(0).normal(0, 0.5, len(rule.weights))
    rule.weights[rule.constants] += np.log(traces.bounds.spread) / 3
    stored = AgentFile(
        bounds=traces.bounds,
        timekeeping=data.timekeeping,
        problem=data.problem,
        departures=shape[1],
        observation_names=data.shape.layout.names,
        rule=list(rule.weights),
        shield=shield,
    )
    played = okp.evaluate({"it": agent_from(stored)}, traces)["it"]
    trials = CalendarTrials(data, data.timekeeping, shield and BookingTerms.of(traces.bounds, **shield), 0)
    assert trials.play(rule.weights, Batch(traces, traces.bounds)).values == pytest.approx(played.values)
    assert 0 < played.turned_away < 250


@pytest.mark.slow
def test_the_rule_beats_resolving_on_unseen_flights(monkeypatch):
    monkeypatch.setattr(calendar_search, "_GENERATIONS", 40)
    data = Data(AIRLINE, "")
    rule = agent_from(rule_as_agent(data, None, 0, 0))
    results = okp.evaluate({"rule": rule, "LP": Resolving(data.tuning_episodes, data.bounds)}, AIRLINE, 300, seed=7)
    assert results.difference("rule", "LP").high < 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "settings"),
    [
        (AIRLINE, {}),
        (ROOMS, {"shield": True}),
        (ROOMS, {"shield": True, "algo": "hindsight"}),
        (JOBS, {"alpha": 0.5, "algo": "hindsight"}),
        (ROOMS, {"alpha": 0.5, "enforce": True}),
        (JOBS, {"shield": True, "network": "plain"}),
    ],
)
def test_a_trained_agent_plays_alike_as_a_model_and_at_a_desk(source, settings, tmp_path, short_search, monkeypatch):
    monkeypatch.setattr(agent, "_VALIDATION_EPISODES", 10)
    monkeypatch.setattr(agent, "_TRAINING_EPISODES", 20)
    train.fit_agent(source, tmp_path, steps=1, **settings)
    policy = load_agent(tmp_path)
    episode = source.sample(np.random.default_rng(0))
    traces = okp.Traces([episode], source.bounds)
    played = okp.evaluate({"it": policy}, traces)["it"]
    assert (played.guarantee is not None) == ("shield" in settings)
    assert "alpha" not in settings or (played.claims.window_is_proven and okp.audit(policy, source, quick=True).fair)

    desk = okp.Admission(policy, episode.capacity, horizon=played.claims.told.horizon or len(episode))
    for i in range(len(episode)):
        offer(desk, episode, i)
    assert desk.value == played.values[0]

    if "alpha" not in settings:
        env = gym.make(ID if source is not JOBS else "OnlineKnapsackDepartures-v0", source=source)
        model = under_wrappers(PPO.load(tmp_path / "best_model.zip"), okp.Shield(env) if settings else env)
        assert okp.evaluate({"it": model}, traces)["it"].values == played.values


def test_no_agent_for_bookings_is_told_the_exact_length(tmp_path):
    with pytest.raises(ValueError, match="never the exact length"):
        train.fit_agent(ROOMS, tmp_path, length="exact")


@pytest.mark.parametrize(
    "env",
    [
        lambda: okp.Shield(make(okp.Traces([okp.PowerLaw(60).sample(np.random.default_rng(0))])), max_weight=0.05),
        lambda: okp.Shield(make_jobs(JOBS[:1])),
        lambda: okp.CTIFPenalty(okp.Shield(make_bookings(ROOMS[:1])), 0.5),
        lambda: make_bookings(okp.Traces([random_jobs(0)])),
    ],
)
def test_a_function_of_any_width_is_shown_what_it_saw_in_its_environment(env):
    def by_the_last_numbers(obs):
        return np.sin(37 * obs[:, -1] + 23 * obs[:, -2] + obs.shape[1]) > -0.3

    env = env()
    obs, info = env.reset(seed=0)
    done = False
    while not done:
        obs, _, done, _, info = env.step(by_the_last_numbers(obs[None])[0])
    results = okp.evaluate({"it": under_wrappers(by_the_last_numbers, env)}, env.source)
    assert results["it"].values[0] == info["value"]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"steps": 0}, {"algo": "hindsight", "steps": 1}])
@pytest.mark.parametrize("source", [AIRLINE, JOBS], ids=["bookings", "jobs"])
def test_an_agent_keeps_the_window_of_the_shield_that_it_trained_under(source, options, tmp_path, short_search):
    train.fit_agent(source, tmp_path, shield=True, alpha=0.4, **options)
    policy = load_agent(tmp_path)
    played = okp.evaluate({"it": policy}, source, 5)["it"]
    assert played.claims.window == pytest.approx((0, 0.4)) and played.claims.window_is_proven
    assert played.guarantee == PrimalDual(source.bounds, okp.Limits.of(source), alpha=0.4).competitive_ratio
    assert okp.audit(policy, source, quick=True).fair
    found = okp.stress(policy, source.bounds, rounds=1)
    assert found.ratio <= found.bound == played.guarantee


@pytest.mark.parametrize(
    ("options", "message"), [({"alpha": 0.4, "price": 300}, "takes no price"), ({"alpha": 0.99}, "must be below 0.")]
)
@pytest.mark.parametrize("algo", ["ppo", "hindsight"])
def test_a_window_without_a_guarantee_is_refused_before_training(options, message, algo, tmp_path):
    with pytest.raises(ValueError, match=message):
        train.fit_agent(okp.Airline(2, 20), tmp_path, shield=True, algo=algo, **options)
    assert {path.name for path in tmp_path.iterdir()} <= {".okp.lock"}
