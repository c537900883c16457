"""A policy as it played inside an environment's wrappers, for use without them."""

from dataclasses import dataclass, replace
from typing import Any, cast

from baselines.wrappers import forecasted, shortlisted  # noqa: F401  Each replays its rule once it has been imported.
from baselines.wrappers.replay import replayed
from okp_gym.arrays import Floats
from okp_gym.envs import Wrapping
from okp_gym.guards import WrapperRule
from okp_gym.policies import (
    AdaptedPolicy,
    Function,
    Model,
    PolicyLike,
    Problem,
    Traits,
    Transform,
    check_statistics,
    gymnasium_env,
    is_model,
    names_in,
    observation_space,
    single_space,
    transforms_in,
    unknown_vec_wrappers,
    vec_wrappers,
    wrappers_of,
)
from okp_gym.problem import EXACT, Timekeeping


def under_wrappers(policy: PolicyLike, env: Any) -> PolicyLike:
    """Prepare a policy that trained inside wrappers, so that it can be judged without them.

    The result repeats the columns and the rules of this project's wrappers, and the work of any `ObservationWrapper`
    or `VecNormalize`. It is told the time as it was in that environment. A Stable-Baselines3 model remembers this
    project's wrappers and a shortlist's floor, and results get a note if those of `env` differ.

    Args:
        policy: A model, a torch module, a function or anything with `predict`.
        env: What it trained in: a single or vector environment, or a `DummyVecEnv` or `SB3VecEnv`. It is left as it is.

    Returns:
        A policy that takes the bare environment's observations.

    Raises:
        ValueError: A wrapper or subclass changes actions, or changes observations by more than each one alone shows.
        TypeError: `env` holds no online knapsack that can be reached.

    >>> import gymnasium as gym, okp_gym as okp
    >>> env = okp.Shield(okp.CTIFPenalty(gym.make("OnlineKnapsack-v0"), 0.5), max_weight=0.05)
    >>> round(under_wrappers(lambda obs: obs[:, 0] > 0.4, env).finite_weight_ratio(0.05), 3)
    8.971
    """
    unknown = unknown_vec_wrappers(env)
    if unknown:
        raise ValueError(f"what {unknown[0]} does to observations cannot be repeated: make that change in the policy")
    inside = gymnasium_env(env)
    if inside is None:
        raise TypeError(
            f"under_wrappers finds no online knapsack in this {type(env).__name__}: give it one environment, with "
            "the wrappers that the policy trained under"
        )
    knapsack = inside.unwrapped
    transforms = transforms_in(inside)
    normalizers = _normalizers(policy, env)
    adapted = AdaptedPolicy.of(policy, rewrapped=bool(transforms or normalizers))
    if isinstance(adapted.adapter, Model) and transforms and not normalizers:
        adapted.adapter.check_needs_no_statistics()

    def view(transform: Transform | None) -> ViewRule:
        return ViewRule(transform, knapsack.timekeeping, knapsack.reveal_horizon, knapsack.problem)

    rules: list[WrapperRule | None] = [view(Transform(normalizer)) for normalizer in normalizers]
    for place, wrapper in enumerate(wrappers_of(inside)):
        if place in transforms:
            rules.append(view(transforms[place]))
        elif isinstance(wrapper, Wrapping):
            rules.append(wrapper.replay_rule())
    if not any(rules) and knapsack.timekeeping == EXACT:
        return policy
    if isinstance(adapted.adapter, Model):
        adapted.adapter.compare_wrappers(single_space(inside))
    wrapped: PolicyLike = _as_made_for(adapted, inside, is_transformed=bool(transforms or normalizers))
    for rule in list(filter(None, rules)) or [view(None)]:
        wrapped = replayed(wrapped, knapsack.bounds, rule)
    return wrapped


def _as_made_for(adapted: AdaptedPolicy, env: Any, is_transformed: bool) -> AdaptedPolicy:
    """Add to a policy's traits what its environment tells: its columns, its problem, and how it was told the time."""
    knapsack = env.unwrapped
    if knapsack.timekeeping != EXACT:
        adapted = replace(adapted, timekeeping=knapsack.timekeeping)
    if is_transformed:  # An observation's fourth number is the time only until a transform has had it.
        return replace(adapted, reveal_horizon=True)
    (width,) = single_space(env).shape
    is_made_for_it = adapted.columns == width or (isinstance(adapted.adapter, Function) and adapted.takes(width))
    if is_made_for_it and adapted.observation_names is None:  # It might take other columns too, and misread them.
        adapted = replace(adapted, observation_names=names_in(env))
    if adapted.problem is None and knapsack.problem is Problem.BOOKINGS:
        adapted = replace(adapted, problem=knapsack.problem)
    return replace(adapted, reveal_horizon=adapted.reveal_horizon and knapsack.reveal_horizon)


def _normalizers(policy: PolicyLike, env: Any) -> list[Any]:
    """Return each `VecNormalize` around the environment, the outermost first, or else a model's own."""
    found = [wrapper for wrapper in vec_wrappers(env) if hasattr(type(wrapper), "normalize_obs")]
    if not found and is_model(policy):
        found = [own] if (own := cast(Any, policy).get_vec_normalize_env()) else []
    for normalizer in found:
        check_statistics(normalizer)
    return found


@dataclass(frozen=True)
class ViewRule(WrapperRule):
    """The rule of another library's wrapper, which only transforms observations, in an environment so set up."""

    transform: Transform | None
    timekeeping: Timekeeping
    reveal_horizon: bool
    problem: Problem

    has_state = False

    def observe(self, observations: Floats) -> Floats:
        return observations if self.transform is None else self.transform(observations)

    def traits(self, inner: Traits) -> Traits:
        traits = replace(
            super().traits(inner),
            problem=self.problem,
            timekeeping=self.timekeeping,
            reveal_horizon=self.reveal_horizon,
            needs_horizon=False,
        )
        if self.transform is None:
            return traits
        space = observation_space(self.transform.takes.shape[0])
        return replace(traits, observation_names=None, observation_space=space, last_seen=None, reads_time=True)
