"""What a policy inherits that no longer holds, and what its user has stated in place of this project."""

import inspect
from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

PROMISES = ("competitive_ratio", "finite_weight_ratio", "fair_window")
# None of these changes a decision.
_LABELS = {"about", "algorithm", "method", "role", "is_oracle", "predicted", "quote"}
_LABELS |= {"needs_horizon", "reveal_horizon", "reads_time", "memoryless", "has_state"}


def is_ours(kind: type) -> bool:
    return _package_of(kind) in ("okp_gym", "baselines")


def is_stock_model(thing: object) -> bool:
    """Whether it predicts as Stable-Baselines3 does, which carries all memory in the `state`."""
    return _package_of(getattr(type(thing), "predict", None)) in ("stable_baselines3", "sb3_contrib")


def _package_of(code: object) -> str:
    return str(getattr(code, "__module__", None)).partition(".")[0]


def overridden(policy: object) -> list[str]:
    """Return the members of this project's classes that the policy has replaced, in a subclass or on itself."""
    kind: type = type(policy)
    ours = _our_members(kind)
    shadowed = ours.keys() & getattr(policy, "__dict__", {}).keys()
    replaced = {name for name in shadowed if inspect.isfunction(ours[name]) or _is_reassigned(policy, name)}
    if not is_ours(kind):
        theirs = {name for base in kind.__mro__ if not is_ours(base) for name in vars(base)}
        replaced |= {name for name in ours.keys() & theirs if not is_ours(_owner(policy, name))}
    return sorted(replaced.difference(_LABELS, getattr(policy, "__dataclass_fields__", ())))


@lru_cache(64)
def _our_members(kind: type) -> dict[str, object]:
    members = {name: member for base in reversed(kind.__mro__) if is_ours(base) for name, member in vars(base).items()}
    return {name: member for name, member in members.items() if not name.startswith(("__", "_abc"))}


def lapsed(policy: object, claims: Iterable[str]) -> set[str]:
    """Return those of the claims, such as a ratio or a window, that are not about the decisions that the policy makes.

    A proof of this project's does not pass to a subclass that overrides anything, nor through a proxy that has a
    `predict` of its own. What a user states for their own class stands, as a claim.
    """
    is_proxy = hasattr(type(policy), "__getattr__")
    is_changed = bool(overridden(policy))

    def has_lapsed(claim: str) -> bool:
        if is_proxy and inspect.getattr_static(policy, claim, None) is None:
            return inspect.getattr_static(policy, "predict", None) is not None
        if claim in PROMISES:
            return is_changed and not is_users_word(policy, claim)
        return is_changed and is_ours(_owner(policy, claim))

    return set(filter(has_lapsed, claims))


def is_users_word(policy: object, name: str) -> bool:
    """Whether a member is one that a user has stated, in a class of their own or by assigning it."""
    kind: type = type(policy)
    return name not in _our_members(kind) or not is_ours(_owner(policy, name)) or _is_reassigned(policy, name)


def _is_reassigned(policy: object, name: str) -> bool:
    """Whether a promise differs from the one that this project's class works out, and may keep as an attribute."""
    kind: type = type(policy)
    is_frozen = is_ours(kind) and hasattr(kind, "__dataclass_params__")
    if is_frozen or name not in PROMISES or name not in getattr(policy, "__dict__", ()):
        return False
    ours: Any = _our_members(kind)[name]
    if isinstance(ours, cached_property):
        ours = ours.func(policy)
    elif hasattr(ours, "__get__"):
        ours = ours.__get__(policy, kind)
    return not np.array_equal(getattr(policy, name), ours)


def in_step_with(policy: object, short_cut: str, *methods: str) -> bool:
    """Whether a short cut still stands for some methods: not so in a subclass that overrides only those."""
    if any(callable(getattr(policy, "__dict__", {}).get(name)) for name in methods):
        return False
    for kind in type(policy).__mro__:
        if any(name in vars(kind) for name in (short_cut, *methods)):
            return short_cut in vars(kind)
    return True


def _owner(policy: object, name: str) -> type:
    """Return the class that gives the policy this member. For a plain attribute, it is the one whose `__init__` ran."""
    classes = type(policy).__mro__
    defining = [kind for kind in classes if name in vars(kind)]
    if name == "fair_window" and defining and is_ours(defining[0]) and "window" in vars(defining[0]):
        return _owner(policy, "window")  # That of `AugmentedPolicy` only repeats what this method gives.
    return defining[0] if defining else next(kind for kind in classes if "__init__" in vars(kind))
