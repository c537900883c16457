"""What a policy may know before an episode, and how predictors are asked."""

import math
import os
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Bools, Floats
from okp_gym.kernels.rules import TIE
from okp_gym.policies.copies import copier
from okp_gym.policies.inheritance import is_ours
from okp_gym.problem.bounds import Bounds, check_built_for
from okp_gym.problem.hindsight.thresholds import TARGETS
from okp_gym.problem.instance import Instance
from okp_gym.problem.variants import items_digest

HISTORY = 32
_DEMAND = "a predictor must return a number"
_NO_CONTEXT = (
    "It was given no context. If it needs one, pass context= to stress, plot_prices or Admission, or use episodes "
    "that have one."
)
_NO_HISTORY = "It was given no earlier episodes, as happens before the first, and in an audit or a stress test."
LACKS_CONTEXT = "trained with a context, and was given none, so it predicts less well than it could"
_BY_HAND = "build the policy anew before each episode, with the number that predictor(history, context, gamma) gives"
# What numpy and torch raise over an empty array, and what is raised in its place.
_FROM_EMPTY_INPUT = {IndexError: ValueError, ValueError: ValueError, TypeError: TypeError, RuntimeError: RuntimeError}

Predictor = Callable[[Sequence[Instance], Floats, float], float]
"""`predictor(history, context, gamma)` gives a price for the next episode.

`history` is up to 32 earlier episodes, oldest first, and `context` is the coming episode's, possibly empty.
A predictor never gets the episode's items, unless it is an oracle: see `baselines.Hindsight`.
"""


def checked_prediction(prediction: float | Predictor, bounds: Bounds, name: str) -> float | Predictor:
    """Return a predictor as it is, or a number clipped into [L, U]."""
    if isinstance(prediction, type):
        raise TypeError(f"{name} must be a number or a predictor, and not a class: write {prediction.__name__}(...)")
    if callable(prediction):
        check_built_for(getattr(prediction, "bounds", None), bounds, "the predictor")
        return prediction
    hint = " (baselines.load_predictor opens a file)" if isinstance(prediction, str | os.PathLike) else ""
    price = as_price(prediction, f"{name} must be a number or a predictor{hint}")
    return min(max(price, bounds.low), bounds.high)


def as_price(given: Any, demand: str) -> float:
    """Return the number that is given: by itself, or as the only element of an array, a tensor or a list."""
    price = given.tolist() if hasattr(given, "tolist") else given
    while isinstance(price, list | tuple) and len(price) == 1:
        (price,) = price
    if not checks.is_number(price) or math.isnan(price):
        raise ValueError(f"{demand}, not {given!r}")
    return float(price)


class Advice(NamedTuple):
    """A predicted price, and the `worker` that came up with it, where the predictor has several."""

    price: float
    worker: str = ""


class Predictions(NamedTuple):
    """What a policy was told before its episodes.

    prices: the price for each episode, after clipping.
    outside: whether each lay outside the bounds before that.
    target, gamma: what was predicted, which is d*_γ unless the predictor declares another `target`.
    is_critical_price: whether each is known to be the true d*_γ.
    method, workers: what the predictor says does its work, and what did so in each episode.
    without_context: how many episodes had no context, although the predictor needs one.
    lacks_history: whether the first had no history, although the predictor `needs_history`.
    """

    prices: Floats
    outside: Bools
    target: str
    gamma: float
    is_critical_price: bool
    method: str = ""
    workers: tuple[str, ...] = ()
    without_context: int = 0
    lacks_history: bool = False

    def prices_with_warning(self) -> Floats:
        """Return the prices to a user's own loop, where there are no notes to say what was amiss."""
        if self.outside.any():
            warnings.warn("a prediction lay outside the bounds, and was clipped", stacklevel=1)
        self.warn_of_context()
        return self.prices

    def warn_of_context(self) -> None:
        if self.without_context:
            warnings.warn(f"the predictor {LACKS_CONTEXT}", stacklevel=1)


@dataclass(frozen=True)
class EpisodeInfo:
    """`count` episodes about to be played side by side, the first of them number `first` of a seeded run.

    `upcoming` is None when their items are not known, as with live requests, and then `context` stands in.
    Episodes that are `consecutive` count as history for the ones after them. With `clip`, a policy plays on
    through items that its guarantee does not cover. With `held`, each predictor is asked only once, and its answer
    is kept there for all the episodes of every briefing that shares it.
    """

    count: int
    upcoming: Sequence[Instance] | None = None
    earlier: Sequence[Instance] = ()
    context: Sequence[float] = ()
    consecutive: bool = True
    seed: int = 0
    first: int = 0
    clip: bool = False
    held: dict[tuple[int, float], Advice] | None = None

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

    def repeated(self, count: int) -> "EpisodeInfo":
        """For one upcoming episode, return the same for so many unrelated plays of it."""
        assert self.upcoming is not None
        return replace(self, count=count, upcoming=[*self.upcoming] * count, consecutive=False)

    def uniforms(self, seed: int | None = None) -> Floats:
        """Return a draw for each episode, fixed by a policy's own seed or the run's, however the run is batched."""
        stream = np.random.PCG64([self.seed, 1] if seed is None else seed)
        return np.random.Generator(stream.advance(self.first)).random(self.count)

    def history(self, index: int, episode: Instance) -> tuple[Instance, ...]:
        """Return what came before the upcoming episode of this number."""
        before = self.upcoming[max(index - HISTORY, 0) : index] if self.upcoming and self.consecutive else ()
        latest = (*self.earlier, *before)[-HISTORY:]
        if not self._has_repeats:
            return latest
        # An episode that comes round again, even as a copy or in another order, must not be its own history.
        own_items = items_digest(episode)
        return tuple(one for one in latest if items_digest(one) != own_items)

    @property
    def without_context(self) -> int:
        """How many of the episodes have no context."""
        if self.upcoming is None:
            return 0 if len(self.context) else self.count
        return sum(not len(episode.context) for episode in self.upcoming)

    @cached_property
    def _has_repeats(self) -> bool:
        episodes = (*self.earlier, *(self.upcoming or ()))
        return len(set(map(items_digest, episodes))) < len(episodes)


class UnknownHistory(Sequence[Instance]):
    """What a predictor is tried on in a loop around `predict`. It is empty, and notices when it is looked at."""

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

    @property
    def method(self) -> str:
        return str(getattr(self.prediction, "method", "")) if is_ours(type(self.prediction)) else ""

    @property
    def needs_context(self) -> bool:
        return bool(getattr(self.prediction, "needs_context", False))

    def check_unbriefed(self, first_episode: bool, gamma: float, remedy: str = _BY_HAND) -> None:
        """Refuse a predictor that would be misled in a loop around `predict`, which has no history or context."""
        ask = self.prediction
        if not callable(ask) or self.is_oracle:
            return
        misled = self.needs_context
        keeps_nothing = is_ours(type(ask))
        if not misled and (keeps_nothing or not first_episode):
            history = UnknownHistory()
            with suppress(Exception):  # Otherwise the trial is made on the predictor itself.
                ask = ask if keeps_nothing else copier(ask)()
            with suppress(Exception):  # If it fails without having read the history, it fails again when it is asked.
                ask(history, np.empty(0), gamma)
            misled = history.was_read and not first_episode
        if misled:
            raise ValueError(
                "this predictor reads the earlier episodes or the context, and a loop around predict has neither. "
                f"Use okp_gym.evaluate or Admission, or {remedy}."
            )

    def predictions(self, briefing: EpisodeInfo, gamma: float, bounds: Bounds) -> Predictions:
        """Ask for each episode's price."""
        held = briefing.held
        if held is None or not callable(self.prediction):
            answers = self._answers(briefing, gamma)
        else:
            key = (id(self.prediction), gamma)
            if key not in held:
                held[key] = self._answers(briefing.alone(0), gamma)[0]
            answers = [held[key]] * briefing.count
        declared = getattr(self.prediction, "target", None)
        prices = np.array([answer.price for answer in answers])
        return Predictions(
            prices=prices.clip(*bounds),
            outside=(prices < bounds.low * (1 - TIE)) | (prices > bounds.high * (1 + TIE)),
            target=declared if isinstance(declared, str) and declared in TARGETS else "critical",
            gamma=gamma,
            is_critical_price=bool(getattr(self.prediction, "gives_critical_price", False)),
            method=self.method,
            workers=tuple(answer.worker for answer in answers if answer.worker),
            without_context=briefing.without_context if self.needs_context else 0,
            lacks_history=bool(getattr(self.prediction, "needs_history", False)) and not briefing.earlier,
        )

    def _answers(self, briefing: EpisodeInfo, gamma: float) -> list[Advice]:
        ask = self.prediction
        if not callable(ask):
            return [Advice(as_price(ask, _DEMAND))] * briefing.count
        if self.is_oracle and hasattr(ask, "foresee"):
            return [Advice(as_price(price, _DEMAND)) for price in ask.foresee(briefing, gamma)]
        if briefing.upcoming is None:
            history = tuple(briefing.earlier[-HISTORY:])
            return [_asked(ask, history, np.array(briefing.context, float), gamma) for _ in range(briefing.count)]
        return [_asked(ask, briefing.history(i, one), one.context, gamma) for i, one in enumerate(briefing.upcoming)]


def _asked(predictor: Predictor, history: Sequence[Instance], context: Floats, gamma: float) -> Advice:
    """Return a predictor's answer. If it fails where it was given nothing to read, the error says what was missing."""
    if is_ours(type(predictor)) and hasattr(predictor, "advice"):
        return Advice(*predictor.advice(history, context, gamma))
    missing = [advice for given, advice in ((context, _NO_CONTEXT), (history, _NO_HISTORY)) if not len(given)]
    try:
        answer = predictor(history, context, gamma)
    except Exception as error:
        has_begun = error.__traceback__ and error.__traceback__.tb_next  # Or else it takes other arguments.
        if not (missing and has_begun and type(error) in _FROM_EMPTY_INPUT):
            raise
        message = " ".join([f"the predictor failed ({type(error).__name__}: {error}).", *missing])
        raise _FROM_EMPTY_INPUT[type(error)](message) from error
    if checks.is_number(answer) and math.isnan(answer):  # Such as the mean of nothing.
        raise ValueError(" ".join([f"{_DEMAND}, not nan.", *missing]))
    return Advice(as_price(answer, _DEMAND))
