"""Fitting the predictor to hindsight optima."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from scipy.stats import sem

from baselines import RecentPredictor, tuned_price
from baselines.learned.experts import SLACK, Past
from baselines.predictor import GAMMAS, LearnedPredictor, curve, features, summarise
from okp_gym import Bounds, Instance
from okp_gym.arrays import Floats
from okp_gym.problem import check_target, hindsight_price
from okp_gym.problem.bounds import density_at, level_of, scale_of
from okp_gym.problem.hindsight.thresholds import ratios_at
from train.inputs.data import Data
from train.learning.predictor_split import predictor_split
from train.learning.torch_layers import layers, reproducible, stored

_FALLS_BACK = (
    "The predictor's network is not clearly better than a constant, so the predictor falls back on that, and follows "
    "the recent past only where that does better."
)
_EPOCHS = 400
_HIDDEN = 16
# The constant has every hundredth γ, so that it is the exact median there.
_CONSTANT_GAMMAS = np.linspace(0, 1, 101)
_LEVELS = np.linspace(0, 1, 201)
# Overshooting d* costs twice what undershooting does. For `best`, the true cost is in the loss itself.
_OVERSHOOT = 2.0
# Packing nothing counts as this ratio, so that the loss stays finite.
_WORST_RATIO = 10.0
# The network must win by this many standard errors. It is chosen on the same episodes, which flatters it.
_MARGIN = 3.0
# What the network starts with, or else the constant, against one vote for each other expert.
_VOTES = 3.0
# If it did better than the recent past in training, it also has a lead in mean loss. The network's is longer, since it
# must have been clearly better. One bad episode after a sharp jump overturns either.
_CONSTANT_LEAD = 0.05
_NETWORK_LEAD = 0.15
_JUDGED_EPISODES = 500
_WARM_UP = 4  # The recent past is not judged on the first episodes, where it has next to nothing to go by.


@dataclass
class _Examples:
    """Inputs, the target's true levels, and for `best` the ratio that each of `_LEVELS` would have had."""

    inputs: torch.Tensor
    levels: torch.Tensor
    ratios: torch.Tensor | None

    def __getitem__(self, part: slice) -> "_Examples":
        return _Examples(self.inputs[part], self.levels[part], None if self.ratios is None else self.ratios[part])

    def loss(self, predicted: torch.Tensor) -> torch.Tensor:
        miss = predicted - self.levels
        tilted = torch.where(miss > 0, _OVERSHOOT * miss, -miss).mean()
        # The ratio is flat far above the best price, so the tilted miss keeps a slope there.
        return tilted if self.ratios is None else self._ratio(predicted, blur=0.01).mean() + 0.3 * tilted

    def errors(self, predicted: torch.Tensor) -> Floats:
        """What validation goes by, for each episode: the miss in level, or for `best` the ratio."""
        errors = (predicted - self.levels).abs().mean(1) if self.ratios is None else self._ratio(predicted, 0.002)
        return errors.detach().numpy()

    def _ratio(self, predicted: torch.Tensor, blur: float) -> torch.Tensor:
        assert self.ratios is not None
        nearness = torch.softmax(-(((torch.from_numpy(_LEVELS) - predicted) / blur) ** 2) / 2, 1)
        return (nearness * self.ratios).sum(1)


def fit_predictor(
    data: Data, target: str, seed: int = 0, episodes: int = 3000, on_progress: Callable[[float], None] = lambda _: None
) -> LearnedPredictor:
    """Train on the earlier episodes, and keep the network only if it beats the constant on the later ones."""
    check_target(target)
    data.refuse_jobs("the predictor")
    training, validation, notes = predictor_split(data, seed, episodes)
    everything = [*training, *validation]
    cut = len(training)
    bounds = data.bounds
    if len({len(episode.context) for episode in everything}) > 1:
        raise ValueError("every episode must have the same number of context values")
    examples, typical = _examples(everything, cut, bounds, target, lambda done: on_progress(done / 2))

    def constant(count: int, gammas: Floats) -> Floats:
        if target == "critical":
            return np.median([_true_levels(episode, bounds, target, gammas) for episode in everything[:count]], axis=0)
        return np.array([level_of(tuned_price(everything[:count], bounds), bounds)])

    held_out = examples[cut:]
    baseline = constant(cut, GAMMAS)
    with reproducible(seed):
        network = _fit(examples[:cut], held_out, baseline, lambda done: on_progress(0.5 + done / 2))
    learned_levels = curve(network(held_out.inputs), torch)
    learned = held_out.errors(learned_levels)
    historical = held_out.errors(torch.from_numpy(baseline).expand_as(held_out.levels))
    keeps_network = _wins(historical - learned)
    final_constant = constant(len(everything), _CONSTANT_GAMMAS)
    if keeps_network:
        gains = _gains_on_recent(learned_levels[:, -1].detach().numpy(), everything, bounds, target)
        lead = _NETWORK_LEAD if _wins(gains) else 0.0
    else:
        levels = np.full(len(everything), final_constant[-1])[_WARM_UP:]
        gains = _gains_on_recent(levels, everything, bounds, target)
        lead = _CONSTANT_LEAD if gains.sum() > 0 else 0.0
    votes = _VOTES * math.exp(lead / SLACK)
    unit = scale_of(bounds)[2] if target == "critical" else 1.0
    return LearnedPredictor(
        {
            "kind": "fitted",
            "target": target,
            "bounds": bounds,
            "seed": seed,
            "data": data.description,
            "trained_on": data.learned_from,
            "notes": notes,
            "validation": {
                "episodes": len(validation),
                "network": learned.mean() * unit,
                "constant": historical.mean() * unit,
            },
            "constant": final_constant,
            "typical": typical,
            "contexts": len(everything[0].context),
            "network": stored(network) if keeps_network else None,
            "votes": [1.0, votes] if keeps_network else [votes],
        }
    )


def notes_on(fitted: LearnedPredictor) -> list[str]:
    """Return what to tell whoever has just fitted a predictor."""
    return [*fitted.notes, _FALLS_BACK] if fitted.fallback else fitted.notes


def _gains_on_recent(levels: Floats, episodes: list[Instance], bounds: Bounds, target: str) -> Floats:
    """Return how much less than the recent past an expert lost in the last episodes, where it asked these levels."""
    recent = RecentPredictor(bounds, target)
    prices = density_at(levels[-_JUDGED_EPISODES:], bounds)
    gains = []
    for place, price in enumerate(prices, len(episodes) - len(prices)):
        both = np.array([[recent(episodes[:place]), price]])
        ((recent_loss, own_loss),) = Past([episodes[place]], bounds, target).losses(both, gamma=1.0)
        gains.append(recent_loss - own_loss)
    return np.array(gains)


def _wins(gains: Floats) -> bool:
    return len(gains) >= 5 and gains.mean() > max(_MARGIN * sem(gains), 1e-4)


def _true_levels(episode: Instance, bounds: Bounds, target: str, gammas: Floats) -> list[float]:
    return [level_of(price, bounds) for price in hindsight_price(episode, target, gammas).tolist()]


def _examples(
    episodes: Sequence[Instance], cut: int, bounds: Bounds, target: str, on_progress: Callable[[float], None]
) -> tuple[_Examples, Floats]:
    """Return the examples and the typical training summary. Each episode's inputs come from the ones before it."""
    gammas = GAMMAS if target == "critical" else np.ones(1)
    summaries = []
    levels = []
    ratios = []
    for done, episode in enumerate(episodes, 1):
        summaries.append(summarise(episode, bounds))
        levels.append(_true_levels(episode, bounds, target, gammas))
        if target == "best":
            ratios.append(np.minimum(ratios_at(episode, density_at(_LEVELS, bounds)), _WORST_RATIO))
        on_progress(done / len(episodes))
    typical = np.mean(summaries[:cut], axis=0)
    inputs = features(np.array(summaries)[:-1], np.array([episode.context for episode in episodes]), typical)
    costs = torch.from_numpy(np.array(ratios)) if ratios else None
    return _Examples(torch.from_numpy(inputs), torch.tensor(levels, dtype=torch.float64), costs), typical


def _fit(
    training: _Examples, validation: _Examples, constant: Floats, on_progress: Callable[[float], None]
) -> torch.nn.Sequential:
    """Start at the constant, and return the network of the epoch that validates best."""
    centre = training.inputs.mean(0)
    spread = training.inputs.std(0, correction=0)
    spread = torch.where(spread > 1e-9 * (1 + centre.abs()), spread, torch.inf)  # A constant input tells nothing.
    network = layers(len(centre), _HIDDEN, len(constant)).double()
    logits = torch.logit(torch.from_numpy(constant), eps=1e-3)
    drops = torch.log(torch.expm1((-logits.diff()).clamp(min=1e-3)))
    network.load_state_dict(
        {"2.weight": torch.zeros(len(constant), _HIDDEN), "2.bias": torch.cat([logits[:1], drops])}, strict=False
    )
    optimizer = torch.optim.AdamW(network.parameters(), lr=5e-3, weight_decay=1e-2)
    best = copy.deepcopy(network)
    best_error = np.inf
    for epoch in range(_EPOCHS):
        with torch.no_grad():
            error = validation.errors(curve(network((validation.inputs - centre) / spread), torch)).mean()
        if error < best_error:
            best = copy.deepcopy(network)
            best_error = error
        optimizer.zero_grad()
        training.loss(curve(network((training.inputs - centre) / spread), torch)).backward()
        optimizer.step()
        on_progress((epoch + 1) / _EPOCHS)
    # Fold the standardisation into the first layer, so that the stored network takes raw features.
    weight = best.state_dict()["0.weight"] / spread
    bias = best.state_dict()["0.bias"]
    best.load_state_dict({"0.weight": weight, "0.bias": bias - weight @ centre}, strict=False)
    return best
