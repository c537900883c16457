"""What a policy may know before an episode, and how predictors are asked."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.policies.copies import copier
from okp_gym.problem.bounds import Bounds, check_built_for
from okp_gym.problem.instance import Instance
from okp_gym.problem.variants import original

HISTORY = 32

Predictor = Callable[[Sequence[Instance], Floats, float], float]
"""`predictor(history, context, gamma)` gives a price for the next episode.

`history` is up to 32 earlier episodes, oldest first, and `context` is the coming episode's, possibly empty.
A predictor never gets the episode's items, unless it is an oracle: see `baselines.Hindsight`.
"""


def checked_prediction(prediction: float | Predictor, bounds: Bounds, name: str) -> float | Predictor:
    """Return a predictor as it is, or a number clipped into [L, U]."""
    if callable(prediction):
        check_built_for(getattr(prediction, "bounds", None), bounds, "the predictor")
        return prediction
    return _clipped(prediction, bounds, f"{name} must be a number or a predictor")


def _clipped(price: float, bounds: Bounds, demand: str) -> float:
    if not checks.is_number(price) or math.isnan(price):
        raise ValueError(f"{demand}, not {price!r}")
    return min(max(float(price), bounds.low), bounds.high)


@dataclass(frozen=True)
class EpisodeInfo:
    """`count` episodes about to be played side by side, the first of them number `first` of a seeded run.

    `upcoming` is None when their items are not known, as with live requests, and then `context` stands in.
    Episodes that are `consecutive` count as history for the ones after them. With `clip`, a policy plays on
    through items that its guarantee does not cover.
    """

    count: int
    upcoming: Sequence[Instance] | None = None
    earlier: Sequence[Instance] = ()
    context: Sequence[float] = ()
    consecutive: bool = True
    seed: int = 0
    first: int = 0
    clip: bool = False

    @classmethod
    def for_trials(cls, episodes: Sequence[Instance], seed: int) -> "EpisodeInfo":
        """Describe unrelated plays. A far-off episode number gives even a policy with its own seed new draws."""
        return cls(len(episodes), episodes, consecutive=False, seed=seed, first=seed << 32, clip=True)

    def alone(self, index: int) -> "EpisodeInfo":
        """Return the same for just the upcoming episode of this number."""
        assert self.upcoming is not None
        episode = self.upcoming[index]
        return replace(
            self, count=1, upcoming=[episode], earlier=self.history(index, episode), first=self.first + index
        )

    def uniforms(self, seed: int | None = None) -> Floats:
        """Return a draw for each episode, fixed by a policy's own seed or the run's, however the run is batched."""
        stream = np.random.PCG64([self.seed, 1] if seed is None else seed)
        return np.random.Generator(stream.advance(self.first)).random(self.count)

    def history(self, index: int, episode: Instance) -> tuple[Instance, ...]:
        """Return what came before the upcoming episode of this number."""
        before = self.upcoming[max(index - HISTORY, 0) : index] if self.upcoming and self.consecutive else ()
        # A trace that comes round again, shuffled or not, must not be its own history.
        same = original(episode)
        return tuple(one for one in (*self.earlier, *before)[-HISTORY:] if original(one) is not same)


class _WatchedHistory(Sequence[Instance]):
    """An empty history that notices when it is looked at."""

    was_read = False

    def __len__(self) -> int:
        self.was_read = True
        return 0

    def __getitem__(self, index: Any) -> Any:
        self.was_read = True
        return ()[index]


@dataclass(frozen=True)
class AdaptedPredictor:
    """A price or a predictor, with its traits: what `AdaptedPolicy` is to a policy."""

    prediction: float | Predictor

    @property
    def is_oracle(self) -> bool:
        """Whether it looks at the coming episode, through `foresee(briefing, gamma)`."""
        return bool(getattr(self.prediction, "is_oracle", False))

    @property
    def role(self) -> str:
        return str(getattr(self.prediction, "role", ""))

    @property
    def about(self) -> str:
        return str(getattr(self.prediction, "about", ""))

    def check_unbriefed(self, first_episode: bool, gamma: float) -> None:
        """Refuse a predictor that would be misled in a loop around `predict`, which has no history or context."""
        ask = self.prediction
        if not callable(ask) or self.is_oracle:
            return
        misled = bool(getattr(ask, "needs_context", False))
        if not (misled or first_episode):
            history = _WatchedHistory()
            with suppress(Exception):  # Otherwise the trial is made on the predictor itself.
                ask = copier(ask)()
            ask(history, np.empty(0), gamma)
            misled = history.was_read
        if misled:
            raise ValueError(
                "this predictor reads the earlier episodes or the context, and a loop around predict has neither. "
                "Use okp_gym.evaluate or Admission, or build the policy anew before each episode, with the number "
                "that predictor(history, context, gamma) gives."
            )

    def prices(self, briefing: EpisodeInfo, gamma: float, bounds: Bounds) -> Floats:
        """Return the price for each episode, clipped into [L, U]."""
        ask = self.prediction
        if not callable(ask):
            prices = [ask] * briefing.count
        elif self.is_oracle and hasattr(ask, "foresee"):
            prices = ask.foresee(briefing, gamma)
        elif briefing.upcoming is None:
            history = tuple(briefing.earlier[-HISTORY:])
            prices = [ask(history, np.array(briefing.context, float), gamma) for _ in range(briefing.count)]
        else:
            prices = [ask(briefing.history(i, one), one.context, gamma) for i, one in enumerate(briefing.upcoming)]
        return np.array([_clipped(price, bounds, "a predictor must return a number") for price in prices])
