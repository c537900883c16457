"""Slow, plain ways to get the answers that the tests expect, and policies that misbehave on purpose."""

import itertools
from fractions import Fraction

import gymnasium as gym
import numpy as np

import okp_gym


def make(source=None, **options):
    return gym.make("OnlineKnapsack-v0", source=source, **options)


def make_jobs(source=None, **options):
    return gym.make("OnlineKnapsackDepartures-v0", source=source, **options)


def random_jobs(seed, count=30, capacity=10):
    """Whole numbers, with ties in time, zeros, and jobs that never fit."""
    rng = np.random.default_rng(seed)
    weights, durations = rng.integers(0, capacity + 2, count), rng.integers(0, 9, count)
    values = np.maximum(weights * durations, 1) * rng.integers(0, 10, count)
    return okp_gym.Instance(values, weights, capacity, arrivals=rng.integers(0, count, count), durations=durations)


def in_use(jobs, packed, now):
    return jobs.weights[packed & (jobs.arrivals <= now) & (now < jobs.arrivals + jobs.durations)].sum()


def brute_force(values, weights, capacity):
    """The optimum over all subsets. Give weights as integers or fractions, so that sums are exact."""
    subsets = itertools.product((0, 1), repeat=len(values))
    return max(np.dot(x, values) for x in subsets if sum(itertools.compress(weights, x), Fraction()) <= capacity)


def table_optimum(values, weights, capacity):
    """The textbook dynamic programme, for whole weights."""
    best = np.zeros(capacity + 1)
    for value, weight in zip(values, weights, strict=True):
        if weight <= capacity:
            best[weight:] = np.maximum(best[weight:], best[: capacity + 1 - weight] + value)
    return best[-1]


def step_through(env, policy, **reset):
    """Play one episode with `predict`, passing the state along. Returns every step's info."""
    (obs, _), state, infos, done = env.reset(**reset), None, [], False
    while not done:
        action, state = policy.predict(obs, state=state, episode_start=np.array([not infos]), deterministic=True)
        obs, _, done, _, info = env.step(action)
        infos.append(info)
    return infos


def step_together(traces, policy):
    """The value that `predict` packs in each trace, with one row of a vector environment for each."""
    count = len(traces)
    envs = gym.make_vec(f"OnlineKnapsack{'Departures' * traces.departures}-v0", count, source=traces)
    envs.reset(seed=0)
    for row, trace in enumerate(traces):
        obs, _ = envs.reset(options={"instance": trace, "reset_mask": np.arange(count) == row})
    values, state, starting = np.full(count, np.nan), None, True
    while (unfinished := np.isnan(values)).any():
        actions, state = policy.predict(obs, state=state, episode_start=np.full(count, starting))
        (obs, _, ended, _, infos), starting = envs.step(actions), False
        values[ended & unfinished] = infos["value"][ended & unfinished]
    return values


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if isinstance(theirs, tuple | list) or getattr(theirs, "dtype", None) == "object":
        for a, b in zip(ours, theirs, strict=True):
            assert_same(a, b)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


def stepped_value(policy, instance, bounds):
    return step_through(make(okp_gym.Traces([instance], bounds)), policy)[-1]["value"]


def of_densities(densities, weights, **more):
    weights = np.broadcast_to(weights, len(densities))
    return okp_gym.Instance(np.asarray(densities) * weights, weights, **more)


def with_a_clock(instance, seed=0):
    """The same items at random times, with ties."""
    progress = np.sort(np.random.default_rng(seed).integers(1, 101, len(instance))) / 100
    times = {"arrivals": instance.arrivals, "durations": instance.durations}
    return okp_gym.Instance(instance.values, instance.weights, instance.capacity, progress=progress, **times)


def staircase(bounds, peak, batch, steps=200):
    """Batches of one knapsack each, at densities that rise by a constant factor from L to `peak`."""
    return of_densities(np.repeat(np.geomspace(bounds[0], peak, steps), batch), 1 / batch)


class Rule:
    """A policy from a function of the observation's columns: level, weight, utilization and time."""

    memoryless = True

    def __init__(self, decide):
        self.decide = decide

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.asarray(self.decide(*np.asarray(observation).T[:4])).astype(int), state


class EveryThird:
    memoryless = True

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        count = np.where(episode_start, 0, 0 if state is None else state + 1)
        return (count % 3 == 0).astype(int), count


def coin(odds, seed=0):
    """Accepts at random. `odds` is a number or a function of the observation's columns."""
    rng = np.random.default_rng(seed)
    return Rule(lambda *columns: rng.random(np.shape(columns[0])) < (odds(*columns) if callable(odds) else odds))


ALWAYS = Rule(lambda level, *_: level >= 0)
NEVER = Rule(lambda level, *_: level < 0)


def network(env, seed, scale=10):
    """A torch module with random weights, for an environment's observations. It accepts about half of them."""
    import torch

    torch.manual_seed(seed)
    (width,) = env.observation_space.shape
    module = torch.nn.Sequential(torch.nn.Linear(width, 8), torch.nn.Tanh(), torch.nn.Linear(8, 2)).double()
    with torch.no_grad():
        module[0].weight *= scale
        scores = module(torch.rand(200, width, dtype=torch.float64))
        module[2].bias -= scores.median(dim=0).values
    return module
