"""Many episodes to learn from, out of a few dozen recorded ones."""

import numpy as np

from okp_gym import Instance, Traces
from okp_gym.problem.progress import Timekeeping, stamped
from okp_gym.problem.variants import picked

_LOAD_NOISE = 0.3
_FILLS_KEPT = 5
_REPEAT_NOISE = 0.15
_VALUE_NOISE = 0.075


def resampled(traces: Traces, rng: np.random.Generator, most_items: int, most_episodes: int) -> list[Instance]:
    """Make episodes that each draw more or fewer items from one trace, and keep their order and their times.

    Shuffling or splicing traces does worse on unseen ones, since it loses how demand moves within an episode.
    """
    episodes: list[Instance] = []
    items = 0
    while items < most_items and len(episodes) < most_episodes:
        trace = traces.sample(rng)
        count = max(round(len(trace) * np.exp(_LOAD_NOISE * rng.standard_normal())), 1)
        places = (np.arange(count) + rng.random(count)) * (len(trace) / count)
        episodes.append(picked(trace, places.astype(int).clip(max=len(trace) - 1)))
        items += count
    return episodes


def varied(traces: Traces, rng: np.random.Generator, most_items: int, most_episodes: int) -> list[Instance]:
    """Make episodes that each repeat a trace's requests a Poisson number of times, and scale all values alike.

    A network would learn `resampled` episodes by heart. Some of these densities pass the bounds.
    """
    episodes: list[Instance] = []
    items = 0
    while items < most_items and len(episodes) < most_episodes:
        trace = traces.sample(rng)
        repeats = rng.poisson(rng.lognormal(sigma=_REPEAT_NOISE), len(trace))
        if repeats.any():
            value_factor = rng.lognormal(sigma=_VALUE_NOISE)
            episodes.append(picked(trace, np.arange(len(trace)).repeat(repeats), value_factor))
            items += repeats.sum()
    return episodes


def without_the_hopeless(episodes: list[Instance], timekeeping: Timekeeping) -> list[Instance]:
    """Keep only the densest items, enough to fill the knapsack several times over, each still at its own time.

    A policy that posts a price would turn the others down, and in a long trace they take nearly all of its steps.
    """
    densities = np.concatenate([episode.densities for episode in episodes])
    shares = np.concatenate([episode.weights / episode.capacity for episode in episodes])
    order = np.argsort(-densities)
    fills = np.cumsum(np.where(shares <= 1, shares, 0)[order]) / len(episodes)
    if fills[-1] <= _FILLS_KEPT:
        return episodes
    least = densities[order[np.searchsorted(fills, _FILLS_KEPT)]]
    picks = [np.flatnonzero(episode.densities >= least) for episode in episodes]
    timed = (stamped(episode, timekeeping.horizon) for episode in episodes)
    return [picked(episode, own) for episode, own in zip(timed, picks, strict=True) if len(own)]
