"""The four algorithms with their tuned defaults, and what the rest of training needs from a model."""

from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.vec_env import VecEnv

from okp_gym import Bounds, syntax
from okp_gym.problem.bounds import scale_of
from okp_gym.problem.shapes import Problem, Shape
from train.learning import networks, torch_layers
from train.learning.rules.trials import Rule
from train.learning.settings import Settings

Model = PPO | MaskablePPO | A2C | DQN
CLASSES: dict[str, type[Model]] = {"ppo": PPO, "maskableppo": MaskablePPO, "a2c": A2C, "dqn": DQN}
ENVIRONMENTS = 256

_PPO = {"n_steps": 128, "batch_size": 2048, "n_epochs": 3, "learning_rate": 1e-3}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "ppo": _PPO,
    "maskableppo": _PPO,
    "a2c": {"n_steps": 32, "learning_rate": 5e-4, "use_rms_prop": False, "normalize_advantage": True},
    "dqn": {
        "learning_rate": 1e-3,
        "buffer_size": 500_000,
        "batch_size": 1024,
        "learning_starts": 0,
        "train_freq": 2,
        "target_update_interval": 8 * ENVIRONMENTS,
        "exploration_initial_eps": 0.005,  # A random acceptance wastes room, so little exploring goes far.
        "exploration_final_eps": 0.005,
    },
}

cloudpickle.register_pickle_by_value(networks)
cloudpickle.register_pickle_by_value(torch_layers)


def build(
    settings: Settings,
    env: VecEnv,
    *,
    bounds: Bounds,
    reward_scale: float,
    rule: Rule | None,
    load_varies: bool,
    first_level: float,
    shape: Shape,
) -> Model:
    """A new model. Returns are not discounted, since value counts the same whenever it is packed.

    A price starts half way up the scale, or at `first_level` if that is higher.
    """
    options: dict[str, Any] = {**_DEFAULTS[settings.algo], "gamma": 1.0, "device": "cpu", "seed": settings.seed}
    policy: Any = "MlpPolicy"
    if settings.network == "plain":
        options["policy_kwargs"] = {"net_arch": [64, 64], "activation_fn": torch.nn.Tanh}
        return CLASSES[settings.algo](policy, env, **options)
    pricing = {
        "windowed": settings.penalised,
        "span": scale_of(bounds)[2],
        "timed": settings.reveal_horizon,
        "rule": None if rule is None else (rule.weights, rule.reach),
        "start": max(first_level, networks.FIRST_LEVEL),
        "departures": shape.departures if shape.problem is Problem.BOOKINGS else None,
    }
    options["policy_kwargs"] = {"pricing": pricing}
    if settings.algo == "dqn":
        policy = networks.PriceQPolicy
        options["policy_kwargs"]["reward_at_low"] = reward_scale / bounds.spread
    else:
        masked = settings.algo == "maskableppo"
        policy = networks.MaskablePricePolicy if masked else networks.PricePolicy
        options["rollout_buffer_class"] = networks.MaskableRollouts if masked else networks.Rollouts
        # One step ahead trusts the critic most, which leads a price astray where the load is hidden from it.
        # What a booking displaces comes much later, and no critic learns that from one step.
        if shape.problem is Problem.BOOKINGS:
            options["gae_lambda"] = 1.0
        elif rule:
            options["gae_lambda"] = 0.9
        elif load_varies:
            options["gae_lambda"] = 0.8
        else:
            options["gae_lambda"] = 0.0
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


def learning_rate(settings: Settings) -> float:
    return float(_DEFAULTS[settings.algo]["learning_rate"])


def steps_an_update(model: Model) -> int:
    return ENVIRONMENTS * (_DEFAULTS["dqn"]["train_freq"] if isinstance(model, DQN) else model.n_steps)


def pricing_of(model: Model) -> networks.Pricing | None:
    return next((module for module in model.policy.modules() if isinstance(module, networks.Pricing)), None)


def margin_and_worth(model: Model, obs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """A plain network's preference for accepting, and its estimate of the return."""
    if isinstance(model, DQN):
        scores = model.q_net(obs)
        return scores[:, 1] - scores[:, 0], scores[:, 0]
    actor, critic = model.policy.mlp_extractor(obs)
    scores = model.policy.action_net(actor)
    return scores[:, 1] - scores[:, 0], model.policy.value_net(critic)[:, 0]


def exported(model: Model) -> dict[str, Any]:
    """The deciding network, as `baselines.learned.agent.Agent` takes it."""
    pricing = pricing_of(model)
    if pricing:
        window = None if pricing.window_level is None else pricing.window_level.item()
        *hidden, last = torch_layers.stored(pricing.price)
        last = {part: np.multiply(numbers, pricing.reach).tolist() for part, numbers in last.items()}
        return {"layers": [*hidden, last], "window_level": window}
    policy: Any = model.policy  # Torch gives no types to a module's parts.
    modules = policy.q_net.q_net if isinstance(model, DQN) else [*policy.mlp_extractor.policy_net, policy.action_net]
    *hidden, last = torch_layers.stored(modules)
    reject, accept = last["weight"]
    reject_bias, accept_bias = last["bias"]
    margin = {"weight": [[a - r for a, r in zip(accept, reject, strict=True)]], "bias": [accept_bias - reject_bias]}
    return {"layers": [*hidden, margin], "window_level": None}
