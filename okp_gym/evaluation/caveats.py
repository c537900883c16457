"""What a reader must know in order to trust a comparison's numbers."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from okp_gym.evaluation.results.groups import Groups
from okp_gym.evaluation.results.policy_results import Claims, PolicyResults
from okp_gym.evaluation.tallies import Episodes, Tally
from okp_gym.policies.models import Model
from okp_gym.policies.prediction import LACKS_CONTEXT
from okp_gym.policies.views import view_of
from okp_gym.problem.instance import Instance
from okp_gym.problem.progress import EXACT, HIDDEN, Timekeeping
from okp_gym.problem.rounding import rounded_down
from okp_gym.problem.shapes import Problem
from okp_gym.problem.variants import items_digest
from okp_gym.sources.protocol import Source
from okp_gym.sources.traces import Traces

_SMALL_ITEM = 0.05 + 1e-9
_TIGHT = 0.99
_FEWEST_SEEDS = 3


def caveats(
    episodes: Episodes,
    tallies: Sequence[Tally],
    results: Mapping[str, PolicyResults],
    history: Sequence[Instance],
    horizon: int | None,
    reveal_horizon: bool,
) -> Iterator[str]:
    yield from _on_items(episodes, tallies) if episodes.shape.is_one_knapsack else _on_calendar(episodes, tallies)
    if episodes.asked and episodes.optimum.any() and not any(part.crowded_out for part in episodes.asked):
        yield (
            "The capacity never binds within an episode: there is room for every request that could be packed at all, "
            "so nothing beats accepting everything. Check the capacity's unit, and whether the episodes are too short."
        )
    yield from _on_predictions(episodes, tallies)
    yield from _on_history(episodes, tallies, history)
    for tally in tallies:
        yield from _on_promises(tally)
        yield from refutation_notes(tally.name, results[tally.name].claims)
    if reveal_horizon:
        yield from _on_time(episodes, tallies, horizon)
        return
    blind = [tally.name for tally in tallies if tally.adapted.needs_horizon]
    if blind:
        yield f"The horizon was hidden, although {', '.join(blind)} count(s) on it."


def on_evidence(
    source: Source, seed: int, tallies: Sequence[Tally], results: Mapping[str, PolicyResults], groups: Groups
) -> Iterator[str]:
    """Say where the episodes or the seeds show less than they seem to."""
    for tally in tallies:
        model = tally.adapted.innermost.adapter
        if isinstance(model, Model) and not isinstance(source, Traces) and seed in model.training_seeds:
            yield (
                f"{tally.name} trained with the seed {seed}, which also drew these episodes. If that was on this "
                "source, it has met them before, and its result flatters it. Give another seed=."
            )
    for name, one in results.items():
        if 0 < len(one.seeds) < _FEWEST_SEEDS:
            yield f"{name} has {len(one.seeds)} seed(s), too few for its intervals to show the luck of training."
    if groups.are_blocks and not np.any(groups.numbers):
        yield "These episodes depend on one another, and are too few for an interval."


def _on_items(episodes: Episodes, tallies: Sequence[Tally]) -> Iterator[str]:
    if episodes.clipped:
        yield (
            f"Guarantees are void: {episodes.clipped} episode(s) hold items outside the bounds {episodes.bounds}, "
            "which were clipped."
        )
    if episodes.largest_share > _SMALL_ITEM:
        yield (
            f"An item weighs {episodes.largest_share:.1%} of the capacity, too much for the small-item theorems. "
            "Only the bounds for finite weights apply."
        )
    if not episodes.optimal.all():
        yield (
            f"The optimum of {(~episodes.optimal).sum()} episode(s) was not proven within the solver's limits. "
            f"An upper bound stands in for it, so those ratios may be too high. {_looseness(episodes, tallies)}"
        )


def _on_calendar(episodes: Episodes, tallies: Sequence[Tally]) -> Iterator[str]:
    if episodes.clipped:
        void = ", so no guarantee holds" if any(tally.adapted.booking_terms for tally in tallies) else ""
        what = "requests" if episodes.shape.problem is Problem.BOOKINGS else "jobs"
        yield f"{episodes.clipped} episode(s) hold {what} outside the bounds, which were clipped{void}."
    if not episodes.optimal.all():
        yield (
            f"In {(~episodes.optimal).sum()} episode(s) the ratios are against an upper bound on the optimum, so "
            f"the true ratios are no higher. {_looseness(episodes, tallies)}"
        )
    shape = episodes.shape
    beyond_six = []
    if shape.ahead:
        beyond_six.append("lead times")
    if shape.resources > 1:
        beyond_six.append("separate resources")
    beyond_four = ["durations", *beyond_six] if shape.departures else beyond_six
    unseen = {Problem.ITEMS: ("four", " or ".join(beyond_four))}
    if beyond_six:
        unseen[Problem.JOBS] = ("six", " or ".join(beyond_six))
    views = {tally.name: view_of(tally.adapted, shape) for tally in tallies}
    for problem, (count, what) in unseen.items():
        blind = [name for name, view in views.items() if view and view.problem is problem]
        if blind:
            yield f"{', '.join(blind)} take(s) only the first {count} numbers of an observation, and so saw no {what}."


def _looseness(episodes: Episodes, tallies: Sequence[Tally]) -> str:
    """Say how near the best packings come to the upper bound.

    Each episode counts with the solver's own packing, or a policy's where that is better.
    """
    best = np.max([episodes.found, *(np.concatenate(tally.values) for tally in tallies)], axis=0)
    reached = float(best.sum() / episodes.optimum.sum())
    packings = f"best packings found earn {rounded_down(100 * reached, '.1f')}% of it"
    if reached >= _TIGHT:
        return f"The bound is tight: the {packings}."
    return f"The bound may be loose: the {packings}, and the optimum lies between the two."


def _on_predictions(episodes: Episodes, tallies: Sequence[Tally]) -> Iterator[str]:
    counts = [
        f"{tally.clipped_predictions:,} of {len(episodes.optimum):,} for {tally.name}"
        for tally in tallies
        if tally.clipped_predictions
    ]
    if counts:
        yield f"Predictions outside the bounds {episodes.bounds} were clipped: {'; '.join(counts)}."
    for tally in tallies:
        if tally.without_context:
            yield f"In {tally.without_context:,} episode(s), the predictor of {tally.name} {LACKS_CONTEXT}."


def _on_history(episodes: Episodes, tallies: Sequence[Tally], history: Sequence[Instance]) -> Iterator[str]:
    if not (history and episodes.traces and any(tally.predicted for tally in tallies)):
        return
    played = itertools.islice(episodes.traces, len(episodes.optimum))
    repeated = set(map(items_digest, history)).intersection(map(items_digest, played))
    if repeated:
        yield (
            f"{len(repeated)} of these episodes are in the history too. None was its own history, but a predictor may "
            "have seen later ones, which no live desk could. Give only the episodes that came before."
        )


def refutation_notes(name: str, claims: Claims) -> Iterator[str]:
    for promise, reason in claims.refutations:
        failing = "was unfair in the window" if promise == "window" else f"did worse here than the {promise}"
        yield f"{name} {failing} that it states for itself, so that claim is refuted. {reason}"


def _on_promises(tally: Tally) -> Iterator[str]:
    for doubt in tally.adapted.doubts:
        yield f"{tally.name} {doubt}"
    if tally.outweighed:
        what = "a request outside its limits" if tally.adapted.booking_terms else "an item heavier than its max_weight"
        yield f"The guarantee of {tally.name} is void: {tally.outweighed} episode(s) hold {what}."
    if tally.passed:
        yield f"{tally.name} did worse here than the ratio that it states for itself, so that is not shown."


def _on_time(episodes: Episodes, tallies: Sequence[Tally], horizon: int | None) -> Iterator[str]:
    if horizon is not None and episodes.has_clock:
        yield "The episodes have a clock, so horizon= was not used."
    knowing = []
    for tally in tallies:
        told = tally.adapted.told(episodes.has_clock)
        trained = tally.adapted.timekeeping
        if told == EXACT:
            knowing.append(tally.name)
        if told != HIDDEN and trained is not None and not _alike(told, trained, episodes.lengths):
            yield f"{tally.name} was made for {trained}, but was told {told} here."
    if knowing and len(episodes.lengths) > 1:
        yield (
            f"Episodes hold {min(episodes.lengths):,} to {max(episodes.lengths):,} items, and {', '.join(knowing)} "
            "could read each one's exact length off the observation, which no live desk knows. Tell them the expected "
            "length (horizon=, --length expected) or a clock (clock=, --clock)."
        )


def _alike(first: Timekeeping, second: Timekeeping, lengths: set[int]) -> bool:
    """Whether two ways to tell the time agree on episodes of these lengths.

    Where every episode has the length expected, that count is the exact one.
    """
    if len(lengths) == 1:
        return {first, second} <= {EXACT, Timekeeping.counting(*lengths)} or first == second
    return first == second
