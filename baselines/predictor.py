"""A learned predictor of prices, as stored and as run: no torch, and no pickle."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from baselines.learned.neural_network import Layers
from okp_gym import checks, storage
from okp_gym.arrays import Floats
from okp_gym.problem import Bounds, Instance, check_target, density_at, hindsight_price, level_of, memo

# Features average the summaries of this many latest episodes.
SPANS = (1, 4, 16)


def summarise(episode: Instance, bounds: Bounds) -> Floats:
    """A finished episode in a few numbers: its load, the levels of three hindsight prices, and its context."""
    if ("summary", bounds) not in memo(episode):
        load = np.log(np.minimum(episode.weights / episode.capacity, 1)[episode.values > 0].sum() or 1e-9)
        prices = [hindsight_price(episode, *ask) for ask in (("best", 1.0), ("critical", 1.0), ("critical", 0.4))]
        memo(episode)["summary", bounds] = np.array([load, *(level_of(p, bounds) for p in prices), *episode.context])
    return memo(episode)["summary", bounds]


def features(summaries: Floats, context: Floats | Sequence[float]) -> Floats:
    """What the network sees, from the summaries of earlier episodes, oldest first, and the coming context."""
    return np.concatenate([*(summaries[-span:].mean(axis=0) for span in SPANS), context])


def curve(outputs: Any, xp: Any = np) -> Any:
    """Levels in (0, 1) that never rise along the last axis. `xp` is numpy, or torch while training."""
    drops = xp.logaddexp(outputs[..., 1:], xp.zeros_like(outputs[..., 1:]))
    logits = xp.concatenate([outputs[..., :1], outputs[..., :1] - xp.cumsum(drops, -1)], -1)
    return (1 + xp.tanh(logits / 2)) / 2


class LearnedPredictor:
    """What `okp train predictor` fits. `predictor(history, context, gamma)` is a price within the bounds.

    For the `critical` target the price never rises with γ; for `best` it ignores γ. Where history or context
    is missing, typical values from training stand in. If the network did not beat the historical constant on
    later episodes, `fallback` is true and the constant is what it predicts.
    """

    role = "learned"

    def __init__(self, content: dict[str, Any]) -> None:
        self._content = content
        self.bounds = Bounds.of(content["bounds"])
        self.target = check_target(content["target"])
        self.validation: dict[str, float] = content["validation"]
        self.trained_on: list[str] = content["trained_on"]
        self._constant = np.array(content["constant"], float)
        self._typical = np.array(content["typical"], float)
        self._contexts = int(content["contexts"])
        self._network = None if content["network"] is None else Layers(content["network"])

    @property
    def fallback(self) -> bool:
        return self._network is None

    @property
    def needs_context(self) -> bool:
        return self._contexts > 0 and not self.fallback

    @property
    def about(self) -> str:
        if self.fallback:
            return f"predicts the historical constant, since the learned {self.target} price did not beat it"
        inputs = "earlier episodes and context" if self._contexts else "earlier episodes"
        return f"predicts the {self.target} price from {inputs}"

    def __call__(
        self, history: Sequence[Instance] = (), context: Floats | Sequence[float] = (), gamma: float = 1.0
    ) -> float:
        if self._network is None:
            return self.constant(gamma)
        for given in (context, *(episode.context for episode in list(history)[-1:])):
            if self._contexts and len(given) not in (0, self._contexts):
                raise ValueError(f"this predictor takes {self._contexts} number(s) of context, not {len(given)}")
        summaries = np.tile(self._typical, (SPANS[-1], 1))
        for row, episode in zip(summaries[::-1], reversed(history), strict=False):
            summary = summarise(episode, self.bounds)[: len(row)]
            row[: len(summary)] = summary
        if len(context) != self._contexts:
            context = self._typical[len(self._typical) - self._contexts :]
        return self._price(curve(self._network(features(summaries, context))), gamma)

    def constant(self, gamma: float = 1.0) -> float:
        """The historical constant that the network had to beat."""
        return self._price(self._constant, gamma)

    def _price(self, levels: Floats, gamma: float) -> float:
        level = np.interp(checks.fraction("gamma", gamma), np.linspace(0, 1, len(levels)), levels)
        return min(float(density_at(level, self.bounds)), self.bounds.high)

    def save(self, path: storage.StrPath) -> None:
        storage.save("predictor", path, self._content)


def load_predictor(path: storage.StrPath) -> LearnedPredictor:
    """Open a file written by `okp train predictor`.

    Args:
        path: The JSON file.

    Returns:
        A `predictor(history, context, gamma)`, for `LAECT` or a shield. It needs no torch.

    Raises:
        ValueError: The file is damaged, or from a later release.
    """
    with storage.load("predictor", path) as content:
        return LearnedPredictor(content)
