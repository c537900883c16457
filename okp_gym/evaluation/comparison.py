"""Comparing policies on common episodes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Floats
from okp_gym.evaluation.caveats import caveats, on_evidence
from okp_gym.evaluation.playing import mean_values, play
from okp_gym.evaluation.results.groups import groups_of
from okp_gym.evaluation.results.results import Results
from okp_gym.evaluation.results.seeds import as_one
from okp_gym.evaluation.tallies import Episodes, Measures, Tally
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.policies.prediction import HISTORY, EpisodeInfo
from okp_gym.policies.protocol import PolicyLike
from okp_gym.problem.batch import Batch
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.instance import Instance
from okp_gym.problem.progress import HIDDEN, Timekeeping, checked_horizon
from okp_gym.problem.shapes import Problem, Shape
from okp_gym.problem.window import Window
from okp_gym.readers.source_spec import SourceLike, source_from
from okp_gym.sources.protocol import (
    Source,
    bounds_of,
    clips,
    episodes_of,
    expected_length,
    has_departures,
    notes_of,
    resource_names,
    stated_shape,
)
from okp_gym.sources.traces import Picks, Traces, batch_of

Contender = PolicyLike | list[PolicyLike]
"""A policy, or the seeds of one learner."""
DEFAULT_EPISODES = 1000
DEFAULT_JOB_EPISODES = 100
_BATCH_EPISODES = 2048
_BATCH_ITEMS = 2_000_000
_PLAYS_IN_ALL = 2048
_FEWEST_PLAYS = 64


def evaluate(
    policies: Mapping[str, Contender],
    source: SourceLike,
    episodes: int | None = None,
    seed: int = 0,
    *,
    alpha: float | None = None,
    start: float = 0.0,
    history: Sequence[Instance] = (),
    reveal_horizon: bool = True,
    horizon: int | None = None,
    deterministic: bool = True,
    clip: bool = False,
    time_limit: float | None = None,
    acceptance_maps: bool = False,
    unfairness: bool = True,
    on_progress: Callable[[float], None] | None = None,
) -> Results:
    """Play every policy on the same episodes, and compare what each earns with the optimum.

    A randomized policy that sets `in_expectation` is judged by its expected earnings. For jobs and bookings, an upper
    bound often stands in for the optimum, and only a shield with `limits` has a guarantee. A window or a ratio
    that your own class states is a claim. It is held against these episodes, and `standing` says if they refute it.

    Args:
        policies: By name: objects with Stable-Baselines3's `predict`, functions or torch modules. A list holds the
            seeds of one learner, whose results are their means, with intervals that allow for their luck.
        source: Traces, a generator, or anything else that an environment takes as its source.
        episodes: How many to play. Traces are played in order, once each by default. A generator gives what an
            environment meets after `reset(seed=seed)`: 1,000 episodes by default, or 100 of jobs or bookings.
        seed: Fixes the episodes and the policies' draws.
        alpha: With `start`, the window in which everyone's violations are counted. Without it each policy is held
            to its own `fair_window`, or to the whole knapsack if it has none.
        start: Where that window begins.
        history: The episodes that predictors are told came before. An episode's history never holds its own items.
        reveal_horizon: False shows 0 in place of the time.
        horizon: The number of items expected, by which policies are told the time where the episodes have no clock.
            Without it, each is told as it was in training, or else the exact length; for bookings, the mean.
        deterministic: Goes to `predict`.
        clip: Whether to go on, with guarantees void, past an item outside the bounds or a shield's limits.
        time_limit: The solver's, in seconds an episode.
        acceptance_maps: Whether to record what `plot_acceptance`, `plot_timing` and `plot_utilization` draw, and
            for bookings the load of each resource and the prices by lead time.
        unfairness: False skips that measure, which is over half of the time that a price curve takes.
        on_progress: Called with the share done.

    Returns:
        Each policy's results, with `notes` on whatever qualifies them.

    Raises:
        ValueError: A policy was built for other bounds or observations, or an item breaks the bounds or a shield's
            `max_weight` or `limits` without `clip`.
        TypeError: A policy or the source is none.

    >>> from baselines import ConstantPrice
    >>> source = Traces([Instance([1, 9], [1, 1])])
    >>> evaluate({"greedy": ConstantPrice(source.bounds, 1)}, source)["greedy"].ratios
    array([9.])
    """
    source = source_from(source)
    bounds = bounds_of(source)
    if not isinstance(policies, Mapping) or not policies:
        raise ValueError('policies must map names to policies, such as {"ZCL": ZCL(source.bounds)}')
    horizon = checked_horizon(horizon, reveal_horizon)
    episodes = _default_episodes(source) if episodes is None else checks.whole("episodes", episodes)
    seed = checks.whole("seed", seed, 0)
    common_window = Window.if_given(alpha, start)
    clip = clip or clips(source)
    measures = Measures(common_window, unfairness, acceptance_maps)
    asked = HIDDEN if not reveal_horizon else None if horizon is None else Timekeeping.counting(horizon)
    runs = {str(name): runs_of(str(name), given) for name, given in policies.items()}
    tallies = [
        Tally(name, AdaptedPolicy.of(policy, bounds, f"policy {name!r}").telling(asked), measures)
        for own in runs.values()
        for name, policy in own.items()
    ]
    if len({tally.name for tally in tallies}) < len(tallies):
        raise ValueError("a policy has the name that one run of a list gets, such as 'PPO (run 1)': rename it")

    played = Episodes(bounds, source if isinstance(source, Traces) else None, acceptance_maps)
    given_history = tuple(history)[-HISTORY:]
    earlier = given_history
    for batch in _batches(source, bounds, episodes, seed, clip):
        before = len(played.names)
        briefing = EpisodeInfo(len(batch), batch.instances, earlier, seed=seed, first=before, clip=clip)
        if not before and batch.shape.problem is Problem.BOOKINGS:
            usual = Timekeeping.counting(expected_length(source))  # Bookings never give their length away unasked.
            for tally in tallies:
                tally.adapted = tally.adapted.telling(usual=usual)
        for tally in tallies:
            tally.check(batch, clip)
        played.add(batch, time_limit)
        for done, tally in enumerate(tallies, 1):
            briefed = tally.adapted.for_episodes(briefing)
            tally.add(briefed, play(briefed, batch, deterministic), played.lead_bands)
            if briefed.in_expectation:
                expected, tally.plays = _expected_values(tally.adapted, batch, episodes, seed, deterministic)
                tally.expected.append(expected)
            if on_progress:
                on_progress((before + len(batch) * done / len(tallies)) / episodes)
        earlier = (*earlier, *batch.instances[-HISTORY:])[-HISTORY:]

    by_run = {tally.name: tally.results(played, deterministic) for tally in tallies}
    results = {
        name: by_run[name] if name in own else as_one([by_run[run] for run in own]) for name, own in runs.items()
    }
    groups = groups_of(source, episodes)
    notes = [
        *notes_of(source),
        *caveats(played, tallies, by_run, given_history, horizon, reveal_horizon),
        *on_evidence(source, seed, tallies, results, groups),
    ]
    return Results(
        results,
        played.optimum,
        played.optimal,
        played.names,
        bounds,
        played.largest_share,
        common_window,
        notes,
        played.shape.departures,
        played.demand,
        resources=resource_names(source, played.shape.resources) if played.shape.resources > 1 else (),
        booked_ahead=played.shape.ahead,
        asked_loads=played.asked_loads,
        lead_bands=played.lead_bands,
        groups=groups,
    )


def runs_of(name: str, given: Contender) -> dict[str, Any]:
    """Return each seed of a learner under a name of its own, or else the one policy under its name."""
    if type(given) not in (list, tuple):
        return {name: given}
    seeds = list(cast(Sequence[PolicyLike], given))
    if not seeds:
        raise ValueError(f"policy {name!r} is an empty list, where it should hold the seeds of one learner")
    return {f"{name} (run {run})": policy for run, policy in enumerate(seeds, 1)}


def _default_episodes(source: Source) -> int:
    if isinstance(source, Traces):
        return len(source)
    shape = stated_shape(source) or Shape(departures=has_departures(source))
    return DEFAULT_EPISODES if shape.is_one_knapsack else DEFAULT_JOB_EPISODES


def _batches(source: Source, bounds: Bounds, episodes: int, seed: int, clip: bool) -> Iterator[Batch]:
    if isinstance(source, Traces) and not source.shuffle and episodes == len(source):
        yield batch_of(source)
        return
    rng = np.random.default_rng(seed)
    stream = Picks(source, rng, in_order=True) if isinstance(source, Traces) else episodes_of(source, rng)
    instances: list[Instance] = []
    items = 0
    for left in reversed(range(episodes)):
        instances.append(next(stream))
        items += len(instances[-1])
        if not left or len(instances) == _BATCH_EPISODES or items >= _BATCH_ITEMS:
            yield Batch(instances, bounds, clip)
            instances = []
            items = 0


def _expected_values(
    adapted: AdaptedPolicy, batch: Batch, episodes: int, seed: int, deterministic: bool
) -> tuple[Floats, int | None]:
    """Return a randomized policy's expected value in each episode, and the number of plays behind it.

    That is exact where the policy can say. Otherwise it is from many plays: the more, the fewer episodes there are.
    """
    if batch.shape.is_one_knapsack and adapted.mean_value(batch.instances[0]) is not None:
        return np.array([adapted.mean_value(instance) for instance in batch.instances]), None
    plays = max(_PLAYS_IN_ALL // episodes, _FEWEST_PLAYS)
    values, _ = mean_values(adapted, batch, plays, np.random.default_rng([seed, 2]), deterministic)
    return values, plays
