"""Fitting a network to what room is worth in hindsight.

Requests do not depend on the agent, so a simulator can work out what accepting each would have cost the rest of the
episode, whichever action was taken. That cost is a label for the price. This is hindsight learning (Sinclair et al.,
"Hindsight Learning for MDPs with Exogenous Inputs", ICML 2023), with `HindsightBound` as its planner.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
import torch
from stable_baselines3 import DQN
from torch.nn import functional

from baselines.learned.agent import agent_from
from baselines.learned.agent_file import HINDSIGHT
from baselines.learned.features import JUDGED, PREDICTED_LEVEL
from okp_gym import Traces, evaluate
from okp_gym.envs.wrappers.wrapping import knapsack_in
from okp_gym.kernels.columns import LEVEL
from okp_gym.problem import level_of
from okp_gym.problem.hindsight.regret import HindsightBound
from train.learning import algorithms
from train.learning.algorithms import Model, margin_of, mark_up, pricing_of
from train.learning.learner import Learner, Preparation
from train.learning.practice import Practice

_STEPS_A_ROUND = 250_000
_FEWEST_ENVIRONMENTS = 8
_MOST_ENVIRONMENTS = 512
_ROUNDS_KEPT = 3
_WARM_START_ROUNDS = 4
# The logarithms of the factors that are tried on the final price, since hindsight undervalues room.
_MARK_UPS = (0.0, 0.025, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45)
_PASSES = 2
_BATCH = 1024
_DECAY_ON_A_LOG = 0.3  # Of the weights. Without it, a network learns the accidents of a few episodes.


class _CostLabels(NamedTuple):
    """Requests that fitted: what the agent saw, each one's value, and the cost of its room."""

    observations: torch.Tensor
    values: torch.Tensor
    costs: torch.Tensor


class HindsightLearner(Learner):
    """Each round plays whole episodes as the model would, and then fits it to the costs of the last few rounds."""

    name = HINDSIGHT

    def __init__(self, model: Model, practice: Practice, preparation: Preparation) -> None:
        super().__init__(model, practice, preparation)
        count = min(max(_STEPS_A_ROUND // practice.length, _FEWEST_ENVIRONMENTS), _MOST_ENVIRONMENTS)
        self.steps_an_update = count * practice.length
        self._envs = practice.environments(count)
        self._knapsack = knapsack_in(self._envs)
        self._hindsight = HindsightBound(count)
        self._units = np.ones(count)  # What each row's values and costs are divided by.
        self._rounds: deque[_CostLabels] = deque(maxlen=_ROUNDS_KEPT)
        layers = [parameter for parameter in model.policy.parameters() if parameter.ndim]
        scalars = [parameter for parameter in model.policy.parameters() if not parameter.ndim]
        decay = _DECAY_ON_A_LOG if isinstance(practice.source, Traces) else 0.0
        groups = [{"params": layers, "weight_decay": decay}, {"params": scalars, "weight_decay": 0.0}]
        self._optimizer = torch.optim.AdamW(groups)
        self._observations, _ = self._envs.reset(seed=practice.seed(model.num_timesteps))

    def advance(self, steps: int, learning_rate: float, penalty: float) -> None:
        for _ in range(math.ceil(steps / self.steps_an_update)):
            self._learn_a_round(learning_rate)
            self.model.num_timesteps += self.steps_an_update
        if self.model.num_timesteps >= (self.practice.settings.steps or 0):
            mark_up(self.model, min(_MARK_UPS, key=self._ratio_with_mark_up))

    def warm_up(self) -> None:
        """Learn a few rounds, which count as no steps, as the start for another learner."""
        for done in range(_WARM_START_ROUNDS):
            self._learn_a_round(algorithms.learning_rate("hindsight") * (1 - done / _WARM_START_ROUNDS))
        if isinstance(self.model, DQN):
            self.model.q_net_target.load_state_dict(self.model.q_net.state_dict())

    def _ratio_with_mark_up(self, log_factor: float) -> float:
        """Return the mean ratio on episodes that it practised on, with every price raised by a factor."""
        mark_up(self.model, log_factor)
        agent = agent_from(self.export(), self.practice.predictor)
        mark_up(self.model, -log_factor)
        return float(evaluate({"agent": agent}, self.practice.sample)["agent"].ratios.mean())

    def _learn_a_round(self, learning_rate: float) -> None:
        steps = [self._step() for _ in range(self.steps_an_update // self._envs.num_envs)]
        self._rounds.append(_joined(steps))
        labels = _joined(list(self._rounds))
        usual_value = labels.values.mean()
        for group in self._optimizer.param_groups:
            group["lr"] = learning_rate
        for _ in range(_PASSES if len(labels.values) else 0):
            for chosen in torch.randperm(len(labels.values)).split(_BATCH):
                loss = self._losses(_CostLabels(*(column[chosen] for column in labels))).mean() / usual_value
                self._optimizer.zero_grad()
                loss.backward()
                self._optimizer.step()

    def _step(self) -> _CostLabels:
        knapsack = self._knapsack
        for row in np.flatnonzero(knapsack.positions() == 0).tolist():
            self._hindsight.start(row, knapsack.episode(row))
            if self.practice.predictor is not None:  # Prices vary widely, and a ratio counts all episodes alike.
                self._units[row] = self._hindsight.bounds[row] or 1.0
        seen = torch.as_tensor(self._observations, dtype=torch.float32)
        with torch.no_grad():
            wanted = margin_of(self.model, seen) >= 0
        fits = knapsack.status().offers.fits
        self._observations, *_ = self._envs.step(wanted.numpy())
        packed = fits & (knapsack.status().actions == 1)
        judged = self._hindsight.advance(np.ones(len(fits), bool), packed)
        columns = (seen.numpy(), judged.values / self._units, judged.costs / self._units)
        return _CostLabels(*(torch.as_tensor(column[fits]) for column in columns))

    def _losses(self, labels: _CostLabels) -> torch.Tensor:
        """Return losses that are least where the price is the mean cost of a unit of room."""
        obs, values, costs = labels
        pricing = pricing_of(self.model)
        if pricing is None:
            return self._plain_losses(labels)
        log_markup = pricing.span * (pricing.level(obs) - obs[:, LEVEL])  # Of the price over the request's density.
        return values * log_markup.exp() - costs * log_markup

    def _plain_losses(self, labels: _CostLabels) -> torch.Tensor:
        """Return losses that are least where a plain network does what pays, but at one price in a fair window."""
        obs, values, costs = labels
        pays = values >= costs
        stakes = (values - costs).abs()
        if self.practice.wrappers["fairness"] is not None:
            judged = obs[:, JUDGED] > 0
            window_level: float | torch.Tensor = level_of(self.practice.window_price, self._knapsack.bounds)
            if self.practice.predictor is not None and self.practice.wrappers["fairness"]["price"] is None:
                window_level = obs[:, PREDICTED_LEVEL]
            pays = torch.where(judged, obs[:, LEVEL] >= window_level, pays)
            stakes = torch.where(judged, stakes.mean(), stakes)
        log_odds = margin_of(self.model, obs)
        return stakes * functional.binary_cross_entropy_with_logits(log_odds, pays.float(), reduction="none")


def _joined(parts: list[_CostLabels]) -> _CostLabels:
    return _CostLabels(*(torch.cat(columns) for columns in zip(*parts, strict=True)))
