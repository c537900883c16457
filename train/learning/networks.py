"""Networks that post a price, in the forms that Stable-Baselines3's algorithms take.

This module is pickled by value into saved models, so that they load beside a user's own `train.py`.
"""

import math
from typing import Any

import torch
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork
from torch import nn

from baselines.learned.features import (
    JUDGED,
    PREDICTED_LEVEL,
    SITUATION_COLUMNS,
    appended_inputs,
    booking_levels,
    rule_terms,
    situation,
)
from okp_gym.kernels.columns import COLUMNS, LEVEL, PROGRESS, SHARE, UTILIZATION
from train.learning.torch_layers import layers

_HIDDEN = 32
_SHARPNESS = 8.0  # At first, the log odds of accepting are this times the logarithm of density over price.
# The rule is close to the best already, so the network's steps are a small part of its reach.
_CORRECTION = 0.1


class PriceNetwork(nn.Module):
    """A price and the worth of what is still to come, both blind to the density on offer.

    Blind, the price makes the policy a threshold. Unless `timed`, it is blind to the time as well. The critic never is:
    it would think that waiting costs nothing. With a `rule`, given as its weights and its reach, the network only
    corrects that. Without one, the price starts where `scaling` says. For bookings, `departures` says which kind of
    rule it is. If it is told a prediction, its levels count from the predicted one.
    """

    means: torch.Tensor
    spreads: torch.Tensor
    _rule: torch.Tensor
    _visible: torch.Tensor

    def __init__(
        self,
        columns: int,
        windowed: bool,
        span: float,
        timed: bool,
        rule: Any,
        departures: bool | None,
        scaling: dict[str, Any],
    ) -> None:
        super().__init__()
        self._departures = departures
        self._predicted_range = scaling["predicted_range"]
        self.span = span
        inputs = SITUATION_COLUMNS + columns - COLUMNS
        self.price = layers(inputs, _HIDDEN, _HIDDEN, 1)
        self.critic = layers(inputs, _HIDDEN, _HIDDEN, 1)
        self.price.load_state_dict({"4.weight": torch.zeros(1, _HIDDEN), "4.bias": torch.zeros(1)}, strict=False)
        weights, reach = rule or ((), 0.0)
        self.start: float = 0.0 if rule or self._predicted_range else scaling["start"]
        self.reach: float = reach * _CORRECTION if rule else scaling["reach"]
        self.window_level = nn.Parameter(torch.tensor(self.start)) if windowed else None
        # Exploring much further than prices matter would teach the worth of a policy that is never played.
        self.log_sharpness = nn.Parameter(torch.tensor(math.log(3 / reach if rule else _SHARPNESS * span)))
        visible = [timed or column != PROGRESS for column in range(columns)]
        constants = {"_visible": visible, "_rule": weights, "means": scaling["means"], "spreads": scaling["spreads"]}
        for name, numbers in constants.items():  # A buffer follows the device. These are in no checkpoint.
            self.register_buffer(name, torch.tensor(numbers, dtype=torch.float32), persistent=False)

    def level(self, obs: torch.Tensor) -> torch.Tensor:
        visible = obs * self._visible
        level = self.start + self.reach * self.price(self._inputs(visible))[:, 0]
        if len(self._rule) and self._departures is not None:
            levels = booking_levels(visible.cpu().numpy(), self._rule.cpu().numpy(), self._departures, self.span)
            level = level + torch.as_tensor(levels).to(level)
        elif len(self._rule):
            level = level + rule_terms(visible, len(self._rule), torch) @ self._rule
        if self.window_level is not None:
            level = torch.where(obs[:, JUDGED] > 0, self.window_level, level)
        return level + obs[:, PREDICTED_LEVEL] if self._predicted_range else level

    def forward_actor(self, obs: torch.Tensor) -> torch.Tensor:
        return (self.log_sharpness.exp() * (obs[:, LEVEL] - self.level(obs)))[:, None]

    def forward_critic(self, obs: torch.Tensor) -> torch.Tensor:
        return self.critic(self._inputs(obs))

    def forward(self, obs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(obs), self.forward_critic(obs)

    def _inputs(self, obs: torch.Tensor) -> torch.Tensor:
        appended = appended_inputs(obs, self._predicted_range, torch)
        return (torch.cat((situation(obs, torch), appended), 1) - self.means) / self.spreads


class _LogOdds(nn.Module):
    def forward(self, log_odds: torch.Tensor) -> torch.Tensor:
        return torch.cat((torch.zeros_like(log_odds), log_odds), 1)


class _PostsPrice:
    features_dim: int

    def __init__(self, *args: Any, pricing: dict[str, Any], **kwargs: Any) -> None:
        self._pricing = pricing
        super().__init__(*args, **kwargs)

    def _build(self: Any, lr_schedule: Any) -> None:
        self.mlp_extractor = PriceNetwork(self.features_dim, **self._pricing)
        self.action_net = _LogOdds()
        self.value_net = nn.Identity()
        self.optimizer = self.optimizer_class(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)


class PriceActorCritic(_PostsPrice, ActorCriticPolicy):  # type: ignore[misc]
    """For PPO and A2C."""


class MaskablePriceActorCritic(_PostsPrice, MaskableActorCriticPolicy):  # type: ignore[misc]
    """For MaskablePPO."""


class _PriceQ(QNetwork):
    """Rejecting is worth what is to come; accepting adds the item's value less the price of its room."""

    def __init__(self, *args: Any, pricing: dict[str, Any], reward_at_low: float, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        del self.q_net
        self.pricing = PriceNetwork(self.features_dim, **pricing)
        self._reward_at_low = reward_at_low

    def forward(self, obs: Any) -> torch.Tensor:
        obs = obs.float()
        density, price = (
            torch.exp(self.pricing.span * level) for level in (obs[:, LEVEL], self.pricing.level(obs).clamp(max=1.5))
        )
        gain = (
            self._reward_at_low * obs[:, SHARE] * (density - price) * (obs[:, UTILIZATION] + obs[:, SHARE] <= 1 + 1e-6)
        )
        return self.pricing.forward_critic(obs) + torch.stack((torch.zeros_like(gain), gain), 1)


class PriceQPolicy(DQNPolicy):
    """For DQN."""

    def __init__(self, *args: Any, pricing: dict[str, Any], reward_at_low: float, **kwargs: Any) -> None:
        self._extra: dict[str, Any] = {"pricing": pricing, "reward_at_low": reward_at_low}
        super().__init__(*args, **kwargs)

    def make_q_net(self) -> QNetwork:
        return _PriceQ(**self._update_features_extractor(self.net_args), **self._extra).to(self.device)
