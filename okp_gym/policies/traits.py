"""The one record of what a policy says of itself."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.kernels.columns import Names
from okp_gym.policies.inheritance import PROMISES, in_step_with, is_users_word, lapsed
from okp_gym.policies.prediction import Predictions
from okp_gym.policies.protocol import PriceFunction, State
from okp_gym.problem.instance import Instance
from okp_gym.problem.progress import Timekeeping
from okp_gym.problem.shapes import Problem
from okp_gym.problem.window import Window

ALGORITHMS = ("ZCL", "ECT", "LA-ECT")
# These are about the policy's decisions, so a subclass that decides otherwise does not inherit them.
_CLAIMS = (*PROMISES, "consistency", "algorithm", "booking_terms", "memoryless", "has_state", "blind_when_judged")
# The promise that each member states, by the name that results give it.
_PROMISED = {"fair_window": "window", "competitive_ratio": "ratio", "finite_weight_ratio": "ratio"}
_PROMISED |= {"algorithm": "ratio", "consistency": "consistency"}  # To be called ZCL is to be called provable.
# Each of these stands for some methods, so a subclass that overrides only those does not inherit it.
_SHORT_CUTS = {"posting": ("predict",), "mean_value": ("predict", "price"), "reads_time": ("predict",)}


def _unknown(_: object) -> None:
    """Stands in for a method that a policy does not have."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Traits:
    """A policy declares each of these by a member of the same name. The architecture page explains those for users."""

    # What reports say of it.
    about: str = ""
    role: str = ""
    method: str = ""
    algorithm: str = ""
    is_oracle: bool = False

    # What it was made for.
    bounds: tuple[float, float] | None = None
    max_weight: float | None = None
    problem: Problem | None = None
    departures: bool | None = None  # Whether stays end. None if it does not say, or would suit either.
    observation_names: Names | None = None
    observation_space: Any = None
    last_seen: Floats | None = None  # Some observations from its training.

    # What it does with the time.
    timekeeping: Timekeeping | None = None  # How it was told the time when it was trained or tuned.
    reveal_horizon: bool = True
    reads_time: bool = True
    needs_horizon: bool = False

    # What it remembers. With `memoryless` and no state, it decides by the observation alone.
    memoryless: bool = False  # Whether it is known to keep nothing between calls but its state.
    has_state: bool | None = None  # Whether `predict` returns a state. None if only playing it would tell.

    # What it was told of its episodes, once it has been briefed.
    predicted: Predictions | None = None

    # What it promises.
    competitive_ratio: float | None = None
    finite_weight_ratio: Callable[[float], float | None] = _unknown
    consistency: float | None = None  # The ratio for small items, where the prediction is d*_γ.
    in_expectation: bool = False
    fair_window: Window | None = None
    window_is_proven: bool = True  # False where the window is only claimed, or only what an agent trained for.
    claimed_promises: frozenset[str] = frozenset()  # Those that rest on a user's word, and on no proof of ours.
    # Whether only its density sways the decision on a judged item, so long as `predict` returns no state. The item is
    # judged by the policy's own window or, if it has none, by the `ctif_judged` that it is shown.
    blind_when_judged: bool = False
    is_shielded: bool = False  # Whether it has the shield of one knapsack.
    booking_terms: Any = None  # Those of its shield for jobs and bookings. Whoever plays it must run that shield.

    # Short cuts past `predict`.
    posting: Callable[[int], PriceFunction | None] = _unknown
    marks: Callable[[State], int | None] = _unknown
    mean_value: Callable[[Instance], float | None] = _unknown

    @property
    def columns(self) -> int | None:
        """How wide an observation it expects, by its names or its `observation_space`."""
        if self.observation_names is not None:
            return len(self.observation_names)
        shape = getattr(self.observation_space, "shape", None)
        return shape[-1] if shape else None

    @property
    def consistency_in_force(self) -> float | None:
        """Its consistency, if it has been told the true d*_γ."""
        return self.consistency if self.predicted and self.predicted.is_critical_price else None


DEFAULTS: dict[str, Any] = {trait.name: trait.default for trait in fields(Traits)}


def declared_by(policy: object) -> dict[str, Any]:
    """Return the traits that a policy declares and that still hold, each in the type that `Traits` gives it."""
    members = {name: member for name in DEFAULTS if (member := _member(policy, name)) is not None}
    claims = members.keys() & _CLAIMS
    if "reads_time" in getattr(policy, "__dict__", ()):  # As an attribute, it is a claim and stands for no method.
        claims.add("reads_time")
    short_cuts = (members.keys() & _SHORT_CUTS) - claims
    stale = lapsed(policy, claims) | {name for name in short_cuts if not in_step_with(policy, name, *_SHORT_CUTS[name])}
    if isinstance(members.get("predicted"), Predictions) and callable(members.get("consistency")):
        raise TypeError("consistency must be a number or a property, and not a method")
    traits = {name: _typed(name, member) for name, member in members.items() if name not in stale}
    return _with_users_claims(policy, traits)


def _member(policy: object, name: str) -> Any:
    """Return a policy's member, or None. A slip inside a property must not make a claim vanish in silence."""
    try:
        return getattr(policy, name)
    except AttributeError as error:
        if name in _PROMISED and error.name not in (name, None) and hasattr(type(policy), name):
            warnings.warn(f"{type(policy).__name__}.{name} failed, and so claims nothing: {error}", stacklevel=1)
        return None


def _with_users_claims(policy: object, traits: dict[str, Any]) -> dict[str, Any]:
    """Mark the promises that are a user's own. Nothing that a user declares makes one count as proven."""
    claimed = {promise for name, promise in _PROMISED.items() if traits.get(name) and is_users_word(policy, name)}
    if not traits.get("window_is_proven", True):  # It says itself that it only trained for the window.
        claimed.discard("window")
    if "window" in claimed:
        traits = traits | {"window_is_proven": False}
    if "blind_when_judged" in traits and is_users_word(policy, "blind_when_judged"):
        traits = traits | {"blind_when_judged": False}
    return traits | {"claimed_promises": traits.get("claimed_promises", frozenset()) | claimed} if claimed else traits


def _typed(name: str, value: Any) -> Any:
    """A user's policy may have a `role`, an `algorithm` or a `problem` with a meaning of its own, which is ignored."""
    default = DEFAULTS[name]
    choices = {"role": ("learned", "oracle"), "algorithm": ALGORITHMS}
    kinds: dict[str, type] = {"problem": Problem, "predicted": Predictions, "consistency": Real}
    if (name in choices and value not in choices[name]) or (name in kinds and not isinstance(value, kinds[name])):
        return default
    if name == "fair_window":
        is_for_each_episode = isinstance(value, tuple) and any(isinstance(edge, np.ndarray) for edge in value)
        return Window(*value) if is_for_each_episode else Window.stated(value, "fair_window")
    if name == "competitive_ratio" and callable(value):
        raise TypeError("competitive_ratio must be a number or a property, and not a method")
    if name == "finite_weight_ratio" and not callable(value):
        raise TypeError(f"finite_weight_ratio must be a method that takes the largest weight, not {value!r}")
    if name == "observation_names":
        return tuple(value)
    return type(default)(value) if isinstance(default, str | bool) else value
