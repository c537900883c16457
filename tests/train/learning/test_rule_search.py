import numpy as np
import pytest
from reference import make, make_jobs

import okp_gym as okp
from baselines import tuned_pacing
from baselines.learned.agent import Agent, agent_from
from baselines.learned.agent_file import AgentFile
from okp_gym.guards import ShieldTerms
from okp_gym.problem import EXACT, HIDDEN, Batch
from train.inputs.data import Data
from train.learning.rules.rule_search import searched_rule
from train.learning.rules.trials import CalendarTrials, Trials

SOURCE = okp.PowerLaw(items=100)
EPISODES = [SOURCE.sample(np.random.default_rng(seed)) for seed in range(200)]


def agent_of(rule, timed=True, shield=None):
    """An agent whose network adds nothing to its rule."""
    env = make(SOURCE) if shield is None else okp.Shield(make(SOURCE), **shield)
    return agent_from(stored(env, rule=rule, reveal_horizon=timed, shield=shield))


def stored(env, **fields):
    problem = {"problem": env.unwrapped.problem, "departures": env.unwrapped.departures}
    return AgentFile(bounds=env.bounds, timekeeping=EXACT, observation_names=env.observation_names, **problem, **fields)


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(("alpha", "max_weight"), [(None, None), (0, None), (0, 0.05), (0.5, 0.05)])
def test_the_search_plays_a_rule_as_the_agent_does(timed, alpha, max_weight):
    shield = None if alpha is None else {"ratio": None, "alpha": alpha, "price": 9.0, "max_weight": max_weight}
    trials = Trials(SOURCE.bounds, EXACT if timed else HIDDEN, shield and ShieldTerms(SOURCE.bounds, **shield), 0)
    rule = np.random.default_rng(0).normal(0, 0.1, trials.count) + 0.4 * (np.arange(trials.count) < 11)
    played = okp.evaluate({"it": agent_of(rule.tolist(), timed, shield)}, okp.Traces(EPISODES[:20], SOURCE.bounds))
    assert trials.play(rule, Batch(EPISODES[:20], SOURCE.bounds)).values == pytest.approx(played["it"].values)


@pytest.mark.slow
def test_the_rule_beats_tuned_pacing_on_unseen_episodes(monkeypatch):
    monkeypatch.setattr("train.learning.rules.rule_search.BATCH_ITEMS", 20_000)
    monkeypatch.setattr("train.learning.rules.trials.BATCH_ITEMS", 20_000)
    rule = searched_rule(SOURCE, Trials(SOURCE.bounds, EXACT, None, 0), 1000, lambda _: None)
    policies = {"rule": agent_of(rule.weights), "pacing": tuned_pacing(EPISODES, SOURCE.bounds)}
    assert okp.evaluate(policies, SOURCE, 1000, seed=7).difference("rule", "pacing").high < 0


@pytest.mark.parametrize("timed", [True, False])
def test_the_search_plays_jobs_as_the_agent_does(timed):
    source = okp.ClusterJobs(300)
    traces = okp.Traces([source.sample(np.random.default_rng(seed)) for seed in range(3)], source.bounds)
    rule = np.random.default_rng(0).uniform(0, 0.2, 12)
    agent = Agent(stored(make_jobs(source), rule=rule.tolist(), reveal_horizon=timed))
    played = CalendarTrials(Data(source, ""), EXACT if timed else HIDDEN, None, 0).play(
        rule, Batch(traces, source.bounds)
    )
    assert played.values == pytest.approx(okp.evaluate({"it": agent}, traces)["it"].values)
