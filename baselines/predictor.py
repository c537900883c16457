"""A learned predictor of prices, as stored and as run: no torch, and no pickle."""

import logging
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from baselines.learned.experts import FittedExperts, Past, checked_history
from baselines.learned.neural_network import Layers
from baselines.recent_predictor import RECENT_PAST, RecentPredictor
from okp_gym import checks, storage
from okp_gym.arrays import Floats
from okp_gym.policies import LACKS_CONTEXT, Advice, UnknownHistory
from okp_gym.problem import Bounds, Instance, check_target, density_at, hindsight_price, is_one_knapsack, level_of, memo
from okp_gym.upgrades import pickles

# Features average the summaries of this many latest episodes.
SPANS = (1, 4, 16)
# A network for the critical price gives a level for each of these.
GAMMAS = np.linspace(0, 1, 11)
_SUMMARY = 4  # The numbers that `summarise` gives before the context.
CONSTANT = "a constant"
NETWORK = "a network"
_ONLY_THE_CONSTANT = (
    "a loop around predict has no earlier episodes, so this predictor keeps to its constant. To let it follow the "
    "recent past, use okp_gym.evaluate or Admission, or ask predictor(history, context, gamma) before each episode."
)


def summarise(episode: Instance, bounds: Bounds) -> Floats:
    """A finished episode in a few numbers: its load, the levels of three hindsight prices, and its context."""
    if ("summary", bounds) not in memo(episode):
        load = np.log(np.minimum(episode.weights / episode.capacity, 1)[episode.values > 0].sum() or 1e-9)
        prices = [hindsight_price(episode, *ask) for ask in (("best", 1.0), ("critical", 1.0), ("critical", 0.4))]
        memo(episode)["summary", bounds] = np.array([load, *(level_of(p, bounds) for p in prices), *episode.context])
    return memo(episode)["summary", bounds]


def features(summaries: Floats, contexts: Floats, typical: Floats) -> Floats:
    """What the network sees before each of a run of episodes: the summaries of those before it, and its context.

    There is a context for each episode, and a summary for each but the last. The `typical` one stands in before them.
    """
    padded = np.vstack((np.tile(typical, (SPANS[-1], 1)), summaries))
    latest = np.lib.stride_tricks.sliding_window_view(padded, SPANS[-1], axis=0)
    return np.hstack([*(latest[..., -span:].mean(axis=-1) for span in SPANS), contexts])


def curve(outputs: Any, xp: Any = np) -> Any:
    """Levels in (0, 1) that never rise along the last axis. `xp` is numpy, or torch while training."""
    drops = xp.logaddexp(outputs[..., 1:], xp.zeros_like(outputs[..., 1:]))
    logits = xp.concatenate([outputs[..., :1], outputs[..., :1] - xp.cumsum(drops, -1)], -1)
    return (1 + xp.tanh(logits / 2)) / 2


class LearnedPredictor:
    """What `okp train predictor` fits. `predictor(history, context, gamma)` is a price within the bounds.

    Before each episode it chooses between the historical constant, its network and the recent past, by how each has
    lately done. If the network did not beat the constant on later episodes, it has none, and `fallback` is true.

    For the `critical` target the price never rises with γ; for `best` it ignores γ. Where the network lacks a history
    or a context, typical values from training stand in.
    """

    role = "learned"
    __setstate__ = pickles.predictor

    def __init__(self, content: dict[str, Any]) -> None:
        self.content = content
        self.bounds = Bounds.of(content["bounds"])
        self.target = check_target(content["target"])
        self.validation: dict[str, float] = content["validation"]
        self.trained_on: list[str] = content["trained_on"]
        self.notes: list[str] = content["notes"]
        self._constant = np.array(content["constant"], float)
        self._typical = np.array(content["typical"], float)
        self._contexts = int(content["contexts"])
        self._network = None
        if content["network"] is not None:
            inputs = len(SPANS) * len(self._typical) + self._contexts
            self._network = Layers(content["network"], inputs, outputs=[len(GAMMAS), len(self._constant)])
        # Those of the constant and of any network. A predictor without them never follows the recent past.
        self._votes = None if content["votes"] is None else np.array(content["votes"], float)
        self._has_said_it_lacks_context = False
        self._check_numbers()

    def _check_numbers(self) -> None:
        if self._constant.ndim != 1 or not len(self._constant) or not np.isfinite(self._constant).all():
            raise ValueError("its constant is not a list of levels")
        if self._typical.shape != (_SUMMARY + self._contexts,) or not np.isfinite(self._typical).all():
            raise ValueError("its typical summary does not suit its context")
        experts = 1 if self.fallback else 2
        if self._votes is not None and (self._votes.shape != (experts,) or not np.isfinite(self._votes).all()):
            raise ValueError("it needs a vote for its constant, and one for any network")

    @property
    def fallback(self) -> bool:
        return self._network is None

    @property
    def needs_context(self) -> bool:
        return self._contexts > 0 and not self.fallback

    @property
    def method(self) -> str:
        """What does its work until a history shows something else to be better."""
        return CONSTANT if self.fallback else NETWORK

    @property
    def about(self) -> str:
        inputs = "earlier episodes and context" if self._contexts else "earlier episodes"
        if self.fallback:
            usual = f"predicts the historical constant, since a network for the {self.target} price did not beat it"
        else:
            usual = f"predicts the {self.target} price with a network, from {inputs}"
        if self._votes is None:
            return usual
        return f"{usual}; it follows the recent past where that has lately done better"

    def __call__(
        self, history: Sequence[Instance] = (), context: Floats | Sequence[float] = (), gamma: float = 1.0
    ) -> float:
        if self.needs_context and not len(context) and not self._has_said_it_lacks_context:
            self._has_said_it_lacks_context = True
            logging.getLogger("okp_gym").warning("The predictor %s.", LACKS_CONTEXT)
        return self.advice(history, context, gamma).price

    def advice(self, history: Sequence[Instance], context: Floats | Sequence[float], gamma: float) -> Advice:
        """Return the price, and whether the constant, the network or the recent past came up with it."""
        checks.fraction("gamma", gamma)
        if self.fallback and self._votes is None:
            return Advice(self.constant(gamma), CONSTANT)
        if self.fallback and isinstance(history, UnknownHistory):
            warnings.warn(_ONLY_THE_CONSTANT, stacklevel=1)
            return Advice(self.constant(gamma), CONSTANT)
        earlier = checked_history(history)
        if self.needs_context:
            self._check_contexts(earlier, context)
        if self._votes is None:
            return Advice(float(self._fitted_prices(list(earlier[-SPANS[-1] :]), context)(gamma)[-1, -1]), NETWORK)
        past = Past(filter(is_one_knapsack, earlier), self.bounds, self.target)
        price, expert = past.choice(FittedExperts(self._fitted_prices(past.episodes, context), self._votes), gamma)
        return Advice(price, (CONSTANT, NETWORK)[expert] if expert < len(self._votes) else RECENT_PAST)

    def constant(self, gamma: float = 1.0) -> float:
        """The historical constant that the network had to beat."""
        return float(self._price_at(self._constant, checks.fraction("gamma", gamma)))

    def save(self, path: storage.StrPath) -> None:
        storage.save("predictor", path, self.content)

    def _check_contexts(self, history: Sequence[Instance], context: Floats | Sequence[float]) -> None:
        for given in (context, *(episode.context for episode in history[-1:])):
            if len(given) not in (0, self._contexts):
                raise ValueError(f"this predictor takes {self._contexts} number(s) of context, not {len(given)}")
        if not np.isfinite(context).all():
            raise ValueError(f"context must be finite, not {context}")

    def _fitted_prices(self, episodes: list[Instance], context: Floats | Sequence[float]) -> Callable[[float], Floats]:
        """Return what the constant and any network ask at a γ, before each episode and before the coming one."""
        curves = [np.broadcast_to(self._constant, (len(episodes) + 1, len(self._constant)))]
        if self._network is not None:
            curves.append(curve(self._network(self._inputs(episodes, context))))
        return lambda gamma: np.column_stack([self._price_at(levels, gamma) for levels in curves])

    def _inputs(self, episodes: list[Instance], context: Floats | Sequence[float]) -> Floats:
        summaries = np.tile(self._typical, (len(episodes) + 1, 1))
        for row, episode in zip(summaries, episodes, strict=False):
            summary = summarise(episode, self.bounds)[: len(row)]
            row[: len(summary)] = summary
        contexts = summaries[:, len(self._typical) - self._contexts :]
        if len(context) == self._contexts:
            contexts[-1] = context
        return features(summaries[:-1], contexts, self._typical)

    def _price_at(self, levels: Floats, gamma: float) -> Floats:
        """Return the price on curves whose last axis holds the levels at evenly spaced γ."""
        place = gamma * (levels.shape[-1] - 1)
        below = levels[..., math.floor(place)]
        above = levels[..., math.ceil(place)]
        level = below + (above - below) * (place % 1)
        return np.minimum(density_at(level, self.bounds), self.bounds.high)


StoredPredictor = LearnedPredictor | RecentPredictor


def _predictor_from(content: dict[str, Any]) -> StoredPredictor:
    if content["kind"] == "recent":
        return RecentPredictor(content["bounds"], content["target"])
    return LearnedPredictor(content)


def enclosed_predictor(given: dict[str, Any]) -> StoredPredictor:
    """Return the predictor that an agent's file or a run's record holds."""
    with storage.disclosed("predictor", given) as content:
        return _predictor_from(content)


def load_predictor(path: storage.StrPath) -> StoredPredictor:
    """Open a file written by `okp train predictor`, or by a predictor's `save`.

    Args:
        path: The JSON file.

    Returns:
        A `predictor(history, context, gamma)`, for `LAECT`, `Forecast` or a shield. It needs no torch.

    Raises:
        ValueError: The file is damaged, or from a later release.
    """
    with storage.load("predictor", path) as content, storage.damage_reported(path, ValueError):
        return _predictor_from(content)
