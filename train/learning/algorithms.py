"""The algorithms with their tuned defaults, and what the rest of training needs from a model."""

from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecEnv

from okp_gym import syntax
from okp_gym.problem.bounds import scale_of
from okp_gym.problem.shapes import Problem
from train.learning import networks, torch_layers
from train.learning.practice import Practice
from train.learning.rules.trials import Rule
from train.learning.scaling import Scaling

Model = PPO | MaskablePPO | A2C | DQN
# The model that a network is stored in. One that learns from hindsight never runs PPO, but loads as a PPO model.
CLASSES: dict[str, type[Model]] = {"ppo": PPO, "maskableppo": MaskablePPO, "a2c": A2C, "dqn": DQN, "hindsight": PPO}
ENVIRONMENTS = 64

_PPO = {"n_steps": 512, "batch_size": 2048, "n_epochs": 3, "learning_rate": 3e-3}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "ppo": _PPO,
    "maskableppo": _PPO,
    "hindsight": {"learning_rate": 3e-3},
    "a2c": {"n_steps": 32, "learning_rate": 3e-3, "use_rms_prop": False, "normalize_advantage": True},
    "dqn": {
        "learning_rate": 1e-3,
        "buffer_size": 500_000,
        "batch_size": 1024,
        "learning_starts": 0,
        "train_freq": 8,
        "target_update_interval": 32 * ENVIRONMENTS,
        "exploration_initial_eps": 0.005,  # A random acceptance wastes room, so little exploring goes far.
        "exploration_final_eps": 0.005,
    },
}

cloudpickle.register_pickle_by_value(networks)
cloudpickle.register_pickle_by_value(torch_layers)


def build(practice: Practice, env: VecEnv, rule: Rule | None, scaling: Scaling, reward_scale: float | None) -> Model:
    """Build a new model. `reward_scale` is that of the plain reward, and None for the regret reward.

    A regret is the whole cost of its decision, so later ones would only add noise, unless a shield forces later
    decisions. Otherwise returns are not discounted, since value counts the same whenever it is packed.
    """
    settings = practice.settings
    discount = 0.0 if reward_scale is None and not settings.shield else 1.0
    options: dict[str, Any] = {**_DEFAULTS[settings.algo], "gamma": discount, "device": "cpu", "seed": settings.seed}
    if settings.network == "plain":
        options["policy_kwargs"] = {"net_arch": [64, 64], "activation_fn": torch.nn.Tanh}
        return CLASSES[settings.algo]("MlpPolicy", env, **options)
    pricing = {
        "windowed": settings.penalised,
        "span": scale_of(practice.data.bounds)[2],
        "timed": settings.reveal_horizon,
        "rule": None if rule is None else (rule.weights, rule.reach),
        "scaling": scaling._asdict(),
        "departures": practice.data.shape.departures if practice.data.problem is Problem.BOOKINGS else None,
    }
    options["policy_kwargs"] = {"pricing": pricing}
    if settings.algo == "dqn":
        assert reward_scale is not None
        policy: Any = networks.PriceQPolicy
        options["policy_kwargs"]["reward_at_low"] = reward_scale / practice.data.bounds.spread
    else:
        policy = networks.MaskablePriceActorCritic if settings.algo == "maskableppo" else networks.PriceActorCritic
    return CLASSES[settings.algo](policy, env, **options)


def load_model(path: Path, algo: str) -> Model:
    """A model that Stable-Baselines3 saved. Loading it runs the pickles in it."""
    if algo not in CLASSES:
        raise syntax.unknown("algorithm", algo, CLASSES)
    path.stat()  # Stable-Baselines3 would report a missing file under another name.
    try:
        return CLASSES[algo].load(path, device="cpu")
    except Exception as error:
        raise ValueError(f"{path} does not load as a {algo} model ({error}); name its algorithm with algo=") from error


def learning_rate(algo: str) -> float:
    return float(_DEFAULTS[algo]["learning_rate"])


def steps_an_update(model: Model) -> int:
    return ENVIRONMENTS * (_DEFAULTS["dqn"]["train_freq"] if isinstance(model, DQN) else model.n_steps)


def pricing_of(model: Model) -> networks.PriceNetwork | None:
    return next((module for module in model.policy.modules() if isinstance(module, networks.PriceNetwork)), None)


def margin_of(model: Model, obs: torch.Tensor) -> torch.Tensor:
    """How much the model prefers accepting to rejecting."""
    pricing = pricing_of(model)
    if pricing:
        return pricing.forward_actor(obs)[:, 0]
    if isinstance(model, DQN):
        scores = model.q_net(obs)
    else:
        scores = model.policy.action_net(model.policy.mlp_extractor.forward_actor(obs))
    return scores[:, 1] - scores[:, 0]


@torch.no_grad()
def mark_up(model: Model, log_factor: float) -> None:
    """Multiply every price of a price network by one factor."""
    pricing = pricing_of(model)
    assert pricing is not None
    pricing.price.get_parameter("4.bias").add_(log_factor / pricing.span / pricing.reach)
    if pricing.window_level is not None:
        pricing.window_level.add_(log_factor / pricing.span)


def exported(model: Model) -> dict[str, Any]:
    """The deciding network, as `baselines.learned.agent.Agent` takes it."""
    pricing = pricing_of(model)
    if pricing:
        window = None if pricing.window_level is None else pricing.window_level.item()
        first, *hidden, last = torch_layers.stored(pricing.price)
        # A stored agent knows no scaling, so that goes into the first layer and the last.
        weights = np.array(first["weight"]) / pricing.spreads.numpy()
        biases = first["bias"] - (weights * pricing.means.numpy()).sum(axis=1)
        first = {"weight": weights.tolist(), "bias": biases.tolist()}
        last = {
            "weight": (pricing.reach * np.array(last["weight"])).tolist(),
            "bias": [pricing.start + pricing.reach * last["bias"][0]],
        }
        return {"layers": [first, *hidden, last], "window_level": window}
    policy: Any = model.policy  # Torch gives no types to a module's parts.
    modules = policy.q_net.q_net if isinstance(model, DQN) else [*policy.mlp_extractor.policy_net, policy.action_net]
    *hidden, last = torch_layers.stored(modules)
    reject, accept = last["weight"]
    reject_bias, accept_bias = last["bias"]
    margin = {"weight": [[a - r for a, r in zip(accept, reject, strict=True)]], "bias": [accept_bias - reject_bias]}
    return {"layers": [*hidden, margin], "window_level": None}
