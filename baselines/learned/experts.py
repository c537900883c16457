"""Prices from the recent past, and the vote that chooses between those and fitted ones.

An *expert* is one way to ask a price. Five of them go by the earlier episodes alone, and each forgets those at its own
rate. Every expert is judged by what it would have lost in each episode of the history, knowing only those before it.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.policies import HISTORY
from okp_gym.problem import Bounds, Instance, has_price, memo, price_grid, ratios_at, scale_of, true_prices

DECAYS = np.array([0.3, 0.5, 0.7, 0.85, 1.0])
# An expert's votes shrink by a factor of e for this much more loss in each episode of a long history.
SLACK = 0.05
_LOSS_DECAY = 0.9
_WORST_RATIO = 3.0
_WORST_LOG_ERROR = 2.0
_HALF = 0.5 - 1e-12  # Rounding must not decide a tie.
# Predictions of d* are judged at these γ, whichever is asked for. So the vote is the same for all, and the price never
# rises with γ.
_JUDGED_GAMMAS = (0.33, 0.66, 1.0)


def checked_history(history: Iterable[Instance]) -> tuple[Instance, ...]:
    """Return the episodes of a history that a predictor may go by."""
    latest = tuple(history)[-HISTORY:]
    for episode in latest:
        if not isinstance(episode, Instance):
            raise TypeError(f"a predictor's history holds the earlier episodes, as Instance objects, not {episode!r}")
    return latest


class FittedExperts(NamedTuple):
    """Experts that training has made. The first is a constant.

    prices: for a γ, what each asks before each episode of the past and before the coming one, with a row for each.
    votes: what each starts with. An expert of the recent past starts with 1.
    """

    prices: Callable[[float], Floats]
    votes: Floats


class Choice(NamedTuple):
    """A price, and the place of the expert that asks it. The fitted experts come first."""

    price: float
    expert: int


class Past:
    """The latest episodes of a history, oldest first. Those with nothing to pack teach no price, and are left out."""

    def __init__(self, history: Iterable[Instance], bounds: Bounds, target: str) -> None:
        self.episodes = list(filter(has_price, checked_history(history)))
        self._bounds = bounds
        self._target = target

    def choice(self, fitted: FittedExperts, gamma: float) -> Choice:
        """Return the median of the experts' prices, weighted by their votes.

        A mean would be nobody's price. Where requests have only a few densities, it can fall on the wrong side of one.
        """
        judged = _JUDGED_GAMMAS if self._target == "critical" else (gamma,)
        prices = {each: self._prices(fitted, each) for each in {*judged, gamma}}
        losses = np.mean([self.losses(prices[each][:-1], each) for each in judged], axis=0)
        count = len(self.episodes)
        weights = (1 - _LOSS_DECAY) * _LOSS_DECAY ** np.arange(count)[::-1]
        mean_losses = weights @ losses
        recent_votes = np.full(len(DECAYS), weights.sum())  # A short history has less to say.
        votes = np.append(fitted.votes, recent_votes) * np.exp(-mean_losses / SLACK)
        asked = prices[gamma][-1]
        price = _weighted_median(asked, votes)
        return Choice(float(price), int(np.argmax(votes * (asked == price))))

    def losses(self, prices: Floats, gamma: float) -> Floats:
        """Return what prices lose, with a row for each episode: OPT/ALG, or for d* the error in the logarithm."""
        if self._target == "critical":
            errors = np.abs(np.log(prices / self._critical_prices(gamma)[:, None]))
            return np.minimum(errors, _WORST_LOG_ERROR)
        low, _, span = scale_of(self._bounds)
        places = np.rint(np.log(prices / low) / span * (len(price_grid(self._bounds)) - 1)).astype(int)
        ratios = [self._ratios(episode)[row] for episode, row in zip(self.episodes, places, strict=True)]
        return np.array(ratios, float).reshape(prices.shape)

    def _prices(self, fitted: FittedExperts, gamma: float) -> Floats:
        """Return every expert's price before each episode. Before the first, the constant stands in for the past."""
        fitted_prices = fitted.prices(gamma)
        recent = np.full((len(fitted_prices), len(DECAYS)), fitted_prices[0, 0], float)
        if self.episodes:
            recent[1:] = self._median_prices(gamma) if self._target == "critical" else self._best_prices()
        return np.hstack((fitted_prices, recent))

    def _best_prices(self) -> Floats:
        """Return, after each episode and for each decay, the price with the least decayed sum of OPT/ALG."""
        decays = DECAYS[:, None].astype(np.float32)
        sums = np.zeros((len(DECAYS), len(price_grid(self._bounds))), np.float32)
        places = []
        for episode in self.episodes:
            sums *= decays
            sums += self._ratios(episode)
            places.append(sums.argmin(axis=1))
        return price_grid(self._bounds)[np.array(places)]

    def _median_prices(self, gamma: float) -> Floats:
        """Return, after each episode and for each decay, the weighted median of d*_γ so far."""
        numbers = np.arange(len(self.episodes))
        ages = (numbers[:, None] - numbers)[:, None, :]  # By the latest episode, the decay and the episode weighed.
        weights = np.where(ages >= 0, DECAYS[:, None] ** abs(ages), 0.0)
        return _weighted_median(self._critical_prices(gamma), weights)

    def _critical_prices(self, gamma: float) -> Floats:
        return np.clip(true_prices(self.episodes, "critical", gamma), *self._bounds)

    def _ratios(self, episode: Instance) -> Floats:
        """Return OPT/ALG at each price of the grid. It stays with the episode, in float32 to save memory."""
        key = ("capped ratios", self._bounds)
        if key not in memo(episode):
            ratios = ratios_at(episode, price_grid(self._bounds))
            memo(episode)[key] = np.minimum(ratios, _WORST_RATIO).astype(np.float32)
        capped: Floats = memo(episode)[key]
        return capped


def _weighted_median(prices: Floats, weights: Floats) -> Floats:
    """Return the lowest price at which half of the weight is reached. The last axis of `weights` runs over them."""
    order = np.argsort(prices)
    reached = np.cumsum(weights[..., order], axis=-1)
    return prices[order][np.argmax(reached >= reached[..., -1:] * _HALF, axis=-1)]
