"""What the fourth number of an observation tells, and what it does not."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import assert_same, make, make_jobs, of_densities, with_a_clock

import okp_gym as okp

BOUNDS = (1, 500)


def shown(env, actions, **reset):
    """The observations while an item is on offer."""
    obs, _ = env.reset(**reset)
    seen = []
    for action in actions:
        seen.append(obs.tolist())
        obs, _, done, _, _ = env.step(action)
        if done:
            break
    return seen


@pytest.mark.parametrize(
    ("options", "progress", "expected"),
    [
        ({}, None, [0, 0.25, 0.5, 0.75]),
        ({"horizon": 10}, None, [0, 0.1, 0.2, 0.3]),
        ({"horizon": 2}, None, [0, 0.5, 0.5, 0.5]),
        ({}, [0.2, 0.2, 0.7, 1], [0.2, 0.2, 0.7, 1]),
        ({"horizon": 2}, [0.2, 0.2, 0.7, 1], [0.2, 0.2, 0.7, 1]),
        ({"reveal_horizon": False}, [0.2, 0.2, 0.7, 1], [0, 0, 0, 0]),
    ],
)
@pytest.mark.parametrize("leaves", [False, True])
def test_the_environment_and_evaluate_show_the_same_time(options, progress, expected, leaves):
    times = {"arrivals": [0, 1, 2, 3], "durations": [1] * 4} if leaves else {}
    source = okp.Traces([of_densities([2, 3, 4, 5], 0.1, progress=progress, **times)], BOUNDS)
    env = (make_jobs if leaves else make)(source, **options)
    assert [obs[3] for obs in shown(env, [0] * 4)] == expected

    class Spy:
        def predict(self, obs, state=None, episode_start=None, deterministic=True):
            seen.append(obs[0, 3])
            return np.zeros(1, int), None

    seen = []
    okp.evaluate({"spy": Spy()}, source, **options)
    assert seen == expected


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6), kept=st.integers(1, 20), more=st.integers(0, 30), leaves=st.booleans())
def test_with_a_clock_later_items_change_no_earlier_observation(seed, kept, more, leaves):
    import pandas as pd

    rng = np.random.default_rng(seed)

    def rows(count, start, end):
        weights, stays = rng.uniform(0.01, 0.1, count), rng.uniform(0.5, 3, count)
        values = weights * rng.uniform(1, 100, count) * (stays if leaves else 1)
        return pd.DataFrame({"t": rng.uniform(start, end, count), "value": values, "weight": weights, "stay": stays})

    def observations(later):
        jobs = {"arrival": "t", "duration": "stay"} if leaves else {}
        log = pd.concat([earlier, later])
        traces = okp.load_traces(log, 1, BOUNDS, clock="t", period=24, opening=(8, 18), **jobs)
        return shown(okp.CTIFPenalty((make_jobs if leaves else make)(traces), 0.5), actions)

    earlier, actions = rows(kept, 8, 12), rng.integers(2, size=kept)
    first = observations(rows(more, 12, 18))
    assert first == observations(rows(7, 12, 23))
    assert [obs[3] for obs in first] == pytest.approx((np.sort(earlier["t"])[: len(first)] - 8) / 10)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("kind", ["clock", "shuffled clock", "expected", "jobs with a clock", "jobs expected"])
def test_the_vector_environment_tells_the_time_as_single_ones_do(kind, mode):
    generator = okp.ClusterJobs(300) if "jobs" in kind else okp.Drifting(250)
    episodes = [with_a_clock(generator.sample(np.random.default_rng(k)), k) for k in range(5)]
    source = okp.Traces(episodes, generator.bounds, shuffle="shuffled" in kind) if "clock" in kind else generator
    name = "OnlineKnapsackDepartures-v0" if "jobs" in kind else "OnlineKnapsack-v0"
    ours = gym.make_vec(name, 3, source=source, horizon=200, autoreset_mode=mode)
    singles = [lambda: gym.make(name, source=source, horizon=200)] * 3
    theirs = gym.vector.SyncVectorEnv(singles, autoreset_mode=mode)
    assert_same(ours.reset(seed=1), theirs.reset(seed=1))
    for step, actions in enumerate(np.random.default_rng(0).random((900, 3)) < [0.02, 0.1, 0.6]):
        assert_same(ours.step(actions.astype(int)), theirs.step(actions.astype(int)))
        if step == 400:
            options = {"instance": episodes[0], "reset_mask": np.array([False, True, False])}
            assert_same(ours.reset(options=dict(options))[0], theirs.reset(options=dict(options))[0])


def test_a_clock_survives_a_file_and_a_spec(tmp_path):
    traces = okp.Traces([of_densities([2, 3], 0.1, progress=[0.1, 1 / 3])], BOUNDS)
    traces.save(tmp_path / "traces.csv")
    spec = gym.envs.registration.EnvSpec.from_json(make(traces, horizon=7).spec.to_json())
    assert list(okp.load_traces(tmp_path / "traces.csv")) == list(gym.make(spec).source) == list(traces)
    assert traces[0] != of_densities([2, 3], 0.1)


def test_jobs_take_their_progress_into_the_order_of_arrival():
    jobs = okp.Instance([1, 2], [1, 1], arrivals=[5, 3], durations=[1, 1], progress=[0.9, 0.1])
    assert (jobs.values.tolist(), jobs.progress.tolist()) == ([2, 1], [0.1, 0.9])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: of_densities([1, 2], 0.1, progress=[0.5, 0.4]), "never fall"),
        (lambda: of_densities([1, 2], 0.1, progress=[0, 1.5]), "from 0 to 1"),
        (lambda: of_densities([1, 2], 0.1, progress=[0, np.nan]), "from 0 to 1"),
        (lambda: of_densities([1, 2], 0.1, progress=[0]), "2 values but 1"),
        (lambda: okp.Traces([of_densities([1], 0.1), of_densities([1], 0.1, progress=[0])]), "others do not"),
        (lambda: make(horizon=5, reveal_horizon=False), "give one"),
        (lambda: gym.make_vec("OnlineKnapsack-v0", 2, horizon=0), "at least 1"),
        (lambda: okp.evaluate({"it": lambda obs: 1}, None, horizon=5, reveal_horizon=False), "give one"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake()
