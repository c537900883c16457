"""Many episodes to learn from, out of a few dozen recorded ones."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from okp_gym import Bounds, Instance, Traces
from okp_gym.arrays import Floats
from okp_gym.guards import ForecastRule
from okp_gym.policies import EpisodeInfo, Predictions, Predictor
from okp_gym.problem.hindsight.shortlists import floor_of, listed, shortened
from okp_gym.problem.progress import Timekeeping
from okp_gym.problem.ranges import infer_bounds, packable
from okp_gym.problem.variants import picked, with_context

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


def varied(
    traces: Traces, rng: np.random.Generator, most_items: int, most_episodes: int, carry_prices: bool = False
) -> list[Instance]:
    """Make episodes that each repeat a trace's requests a Poisson number of times, and scale all values alike.

    A network would learn `resampled` episodes by heart. Some of these densities pass the bounds. If the traces
    `carry_prices`, as `with_predictions` leaves them, each price is scaled with its values.
    """
    episodes: list[Instance] = []
    items = 0
    while items < most_items and len(episodes) < most_episodes:
        trace = traces.sample(rng)
        repeats = rng.poisson(rng.lognormal(sigma=_REPEAT_NOISE), len(trace))
        if repeats.any():
            value_factor = rng.lognormal(sigma=_VALUE_NOISE)
            episode = picked(trace, np.arange(len(trace)).repeat(repeats), value_factor)
            if carry_prices:
                *context, price = episode.context
                episode = with_context(episode, [*context, price * value_factor])
            episodes.append(episode)
            items += repeats.sum()
    return episodes


def predictions_for(traces: Traces, predictor: Predictor) -> Predictions:
    """Return what `Forecast` tells of each trace, when they follow one another."""
    return ForecastRule.of(traces.bounds, predictor).predictions(EpisodeInfo(len(traces), list(traces)))


def with_predictions(traces: Traces, predictor: Predictor) -> Traces:
    """Append to each trace's context the price that it is predicted in the log. A varied episode has no history."""
    prices = predictions_for(traces, predictor).prices_with_warning()
    episodes = [with_context(trace, [*trace.context, price]) for trace, price in zip(traces, prices, strict=True)]
    return Traces(episodes, traces.bounds, shuffle=traces.shuffle, clip=True)


@dataclass(frozen=True)
class CarriedPrice:
    """The predictor for such episodes: it reads the price off the context."""

    bounds: Bounds

    def __call__(self, history: Sequence[Instance], context: Floats, gamma: float) -> float:
        return float(np.clip(context[-1], *self.bounds))


def without_the_hopeless(episodes: list[Instance], timekeeping: Timekeeping) -> list[Instance]:
    """Keep only the items of a deep shortlist, each still at its own time.

    A policy that posts a price would turn the others down, and in a long trace they take nearly all of its steps.
    """
    if not any(packable(episode).any() for episode in episodes):
        return episodes
    bounds = infer_bounds(tuple(episodes))
    floor = floor_of(episodes, bounds, _FILLS_KEPT)
    if floor == bounds.low:
        return episodes
    return [shortened(episode, listed(episode, bounds, floor), timekeeping.horizon) for episode in episodes]
