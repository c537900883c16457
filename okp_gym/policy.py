"""What a policy is, and the optional hooks through which it is played."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from okp_gym.arrays import Floats
from okp_gym.bounds import Bounds, check_built_for
from okp_gym.guards import ShieldGuard
from okp_gym.kernels.curves import Curve
from okp_gym.kernels.rules import COLUMNS
from okp_gym.prediction import Briefing


class Policy(Protocol):
    """Anything with Stable-Baselines3's `predict`, on one observation or a batch.

    A policy may also have:
    - `bounds`, `competitive_ratio`, `finite_weight_ratio(max_weight)` and `fair_window`, which are reported;
    - `for_episodes(briefing)`, giving the policy with its predictions and draws made for those episodes;
    - `posting(count)`, giving a `Posting` if its decisions are nothing but a price set by utilization;
    - `quote(observation, state)`, the lowest density that it would accept in place of the observed one.
    """

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]: ...


class Posting(NamedTuple):
    """A price for each episode's utilization, which is final or is advice to a shield.

    With a `curve` that gives the same final prices, play needs no Python at all.
    """

    prices: Callable[[Floats], Floats]
    curve: Curve | None = None
    shield: ShieldGuard | None = None


def briefed(policy: Policy, briefing: Briefing) -> Policy:
    return policy.for_episodes(briefing) if hasattr(policy, "for_episodes") else policy


def posting_of(policy: Policy, count: int) -> Posting | None:
    return policy.posting(count) if hasattr(policy, "posting") else None


def columns_of(policy: Policy) -> int | None:
    """How wide an observation a trained model expects."""
    shape = getattr(getattr(policy, "observation_space", None), "shape", None)
    return shape[-1] if shape else None


def check_is_policy(policy: Policy, bounds: Bounds, name: str) -> None:
    if isinstance(policy, type) or not hasattr(policy, "predict"):
        raise TypeError(f"{name} must be an object with a predict method, not {policy!r}")
    check_built_for(policy, bounds, name)


def check_playable(policy: Policy, bounds: Bounds, name: str = "the policy") -> None:
    """Refuse what cannot play the bare environment with these bounds."""
    check_is_policy(policy, bounds, name)
    if columns_of(policy) not in (None, COLUMNS):
        raise ValueError(
            f"{name} expects {columns_of(policy)} numbers in an observation, not {COLUMNS}. If it trained under "
            "CTIFPenalty or Shield, wrap it in baselines.UnderCTIF or baselines.Shielded with the same settings."
        )
