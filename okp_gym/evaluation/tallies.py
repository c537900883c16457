"""What a comparison gathers batch by batch: about its episodes, and about each policy."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.evaluation.demands import Asked, asked_of, demand_of
from okp_gym.evaluation.lead_times import LeadBand, lead_bands, totals_by_lead
from okp_gym.evaluation.measuring import CalendarPlay, Play
from okp_gym.evaluation.ratio_claims import held_against
from okp_gym.evaluation.results.policy_results import Claims, PolicyResults
from okp_gym.evaluation.window_claims import WindowTrial
from okp_gym.guards.breaches import breaks_limits
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.policies.prediction import Predictions
from okp_gym.policies.views import check_plays
from okp_gym.problem.batch import Batch
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.demand import Demand, Load, combined, load_of, price_unit
from okp_gym.problem.hindsight.thresholds import true_prices
from okp_gym.problem.ranges import breaks_weight, weighs_more
from okp_gym.problem.shapes import Problem, Shape
from okp_gym.problem.solvers.optimum import ratios_of
from okp_gym.problem.window import Window
from okp_gym.sources.traces import Traces

_WHOLE_KNAPSACK = Window(0.0, 1.0)
_NOTABLE_SHARE = 0.2  # A label names whatever made this share of the predictions.


class Measures(NamedTuple):
    """What is asked for beyond the values. Without a common `window`, violations count in each policy's own."""

    window: Window | None
    unfairness: bool
    acceptance_maps: bool


class Episodes:
    """The episodes played so far. `clipped` counts those with an item outside the bounds.

    `found` is the value of the solver's packing of each. What was `asked` is kept only of `traces`. The `loads`
    and the `lead_bands` are kept only of bookings, and only with `acceptance_maps`.
    """

    def __init__(self, bounds: Bounds, traces: Traces | None, acceptance_maps: bool) -> None:
        self.bounds = bounds
        self.acceptance_maps = acceptance_maps
        self.loads: list[Load] = []
        self.lead_bands: tuple[LeadBand, ...] = ()
        self.traces = traces
        self.asked: list[Asked] = []
        self.found: Floats = np.empty(0)
        self.names: list[str] = []
        self.lengths: set[int] = set()
        self.optimum: Floats = np.empty(0)
        self.optimal: Bools = np.empty(0, bool)
        self.largest_share = 0.0
        self.clipped = 0
        self.shape = Shape()
        self.has_clock = False

    def add(self, batch: Batch, time_limit: float | None) -> None:
        if self.names and batch.shape != self.shape:
            raise ValueError("this source's episodes differ in their resources or their kinds of time")
        optimum, optimal, found = batch.optima(time_limit)
        self.found = np.append(self.found, found)
        self.optimum = np.append(self.optimum, optimum)
        self.optimal = np.append(self.optimal, optimal)
        self.names += batch.names
        self.lengths.update(batch.lengths)
        self.largest_share = max(self.largest_share, batch.largest_share)
        self.clipped += batch.clipped
        self.shape = batch.shape
        self.has_clock |= batch.has_clock
        if self.traces is not None:
            self.asked.append(asked_of(batch))
        if self.acceptance_maps and batch.shape.problem is Problem.BOOKINGS:
            self.loads += map(load_of, batch.instances)
        if self.acceptance_maps and batch.shape.ahead and not self.lead_bands:
            self.lead_bands = lead_bands(batch, None if self.traces is None else self.traces.time_unit)

    @property
    def asked_loads(self) -> Floats | None:
        return combined(self.loads).means if self.loads else None

    @property
    def demand(self) -> Demand | None:
        return None if self.traces is None else demand_of(self.asked, price_unit(self.traces, self.traces.time_unit))


@dataclass
class Tally:
    """One policy's results so far.

    `outweighed` counts the episodes with an item heavier than its `max_weight`, or outside its limits. `results` finds
    out whether an episode has `passed` a ratio that is proven, as an upper bound on the optimum may.
    """

    name: str
    adapted: AdaptedPolicy
    measures: Measures
    values: list[Floats] = field(default_factory=list)
    violations: list[Ints] = field(default_factory=list)
    unfairness: list[Floats] = field(default_factory=list)
    expected: list[Floats] = field(default_factory=list)
    window_sums: Floats | None = None
    acceptance: Floats | None = None
    timing: Floats | None = None
    usage: Floats | None = None
    loads: list[Load] = field(default_factory=list)
    by_lead: Floats | None = None
    turned_away: int = 0
    outweighed: int = 0
    passed: bool = False
    had_state: bool = False
    plays: int | None = None  # How many stand behind each expected value, unless that is exact.
    predictions: list[Floats] = field(default_factory=list)
    true_prices: list[Floats] = field(default_factory=list)
    clipped_predictions: int = 0
    without_context: int = 0
    workers: Counter[str] = field(default_factory=Counter)
    claimed: frozenset[str] = frozenset()
    window_trial: WindowTrial = field(default_factory=WindowTrial)
    predicted: Predictions | None = None  # Those of the latest batch.

    def check(self, batch: Batch, clip: bool) -> None:
        """Refuse episodes that the policy was not made for."""
        check_plays(self.adapted, batch.shape, f"policy {self.name!r}")
        terms = self.adapted.booking_terms
        limit = self.adapted.max_weight
        if terms is not None:
            self.outweighed += sum(breaks_limits(one, terms.limits, clip) for one in batch.instances)
        elif limit is not None and weighs_more(batch.largest_share, limit):
            self.outweighed += sum(breaks_weight(one, limit, clip, repr(self.name)) for one in batch.instances)

    def add(self, briefed: AdaptedPolicy, game: Play, bands: tuple[LeadBand, ...]) -> None:
        own = briefed.fair_window
        self.claimed |= briefed.claimed_promises
        if briefed.predicted is not None:
            self._add_predictions(briefed.predicted, game.batch)
        self.values.append(game.values)
        self.turned_away += game.turned_away
        self.had_state |= game.had_state
        self.violations.append(game.violations(self.measures.window or own or _WHOLE_KNAPSACK))
        if own and "window" in briefed.claimed_promises:
            self.window_trial.add(briefed, game, game.violations(own) if self.measures.window else self.violations[-1])
        if self.measures.unfairness:
            self.unfairness.append(game.unfairness())
        if own:
            sums = [edge.sum() if isinstance(edge, np.ndarray) else edge * len(game.batch) for edge in own]
            self.window_sums = _plus(self.window_sums, np.array(sums))
        if self.measures.acceptance_maps:
            by_utilization, by_time = game.acceptance()
            self.acceptance = _plus(self.acceptance, by_utilization)
            self.timing = _plus(self.timing, by_time)
            if isinstance(game, CalendarPlay):
                self._add_calendar(game, bands)

    def _add_predictions(self, predicted: Predictions, batch: Batch) -> None:
        self.predicted = predicted
        self.without_context += predicted.without_context
        self.workers.update(predicted.workers)
        self.predictions.append(np.broadcast_to(predicted.prices, len(batch)))
        outside = np.broadcast_to(predicted.outside, len(batch))
        if batch.shape.is_one_knapsack:
            self.true_prices.append(true_prices(batch.instances, predicted.target, predicted.gamma))
            outside = outside & np.isfinite(self.true_prices[-1])  # With nothing to pack, any price will do.
        self.clipped_predictions += int(outside.sum())

    def _add_calendar(self, game: CalendarPlay, bands: tuple[LeadBand, ...]) -> None:
        shape = game.batch.shape
        if shape.departures:
            self.usage = _plus(self.usage, game.usage())
        if shape.problem is Problem.BOOKINGS:
            self.loads.append(game.load())
        if shape.ahead:
            fitted = ~np.isnan(game.met)
            self.by_lead = _plus(self.by_lead, totals_by_lead(game.batch, game.packed, fitted, bands))

    def results(self, episodes: Episodes, deterministic: bool) -> PolicyResults:
        claimed = self.claimed | self.adapted.claimed_promises
        adapted = replace(self.adapted, predicted=self.predicted, claimed_promises=claimed)
        is_covered = episodes.shape.is_one_knapsack or adapted.booking_terms is not None
        void = episodes.clipped > 0 or self.outweighed > 0 or not is_covered
        claims = self._claims(adapted, episodes, void)
        count = len(episodes.optimum)
        results = PolicyResults(
            values=np.concatenate(self.values),
            optimum=episodes.optimum,
            violations=np.concatenate(self.violations),
            claims=claims,
            acceptance=self.acceptance,
            unfairness=np.concatenate(self.unfairness) if self.unfairness else None,
            timing=self.timing,
            expected_values=np.concatenate(self.expected) if self.expected else None,
            utilization=None if self.usage is None else self.usage / count,
            turned_away=self.turned_away,
            loads=combined(self.loads).means if self.loads else None,
            by_lead=self.by_lead,
            predictions=np.concatenate(self.predictions) if self.predictions else None,
            true_prices=np.concatenate(self.true_prices) if self.true_prices else None,
        )
        stated = claims.competitive_ratio if claims.finite_weight_ratio is None else claims.finite_weight_ratio
        self.passed = "ratio" not in claimed and stated is not None and not results.keeps_to(stated)
        if self.passed:
            claims = replace(claims, competitive_ratio=None, finite_weight_ratio=None)
        if reason := self.window_trial.refutation(deterministic):
            claims = claims.refuted("window", reason)
        if not void:
            ratios = ratios_of(episodes.found, results.earnings)  # The optimum may be known only by an upper bound.
            worst = int(ratios.argmax())
            where = f"in episode {worst + 1}"
            claims = held_against(claims, adapted, episodes.largest_share, ratios[worst], where, self.plays, count)
        return replace(results, claims=claims)

    def _method(self, adapted: AdaptedPolicy) -> str:
        """Return what did the work. Where a policy leaves that to its predictor, these episodes have shown it."""
        if not (self.workers and self.predicted and adapted.method == self.predicted.method):
            return adapted.method
        notable = _NOTABLE_SHARE * self.workers.total()
        return " and ".join(worker for worker, count in self.workers.most_common() if count >= notable)

    def _claims(self, adapted: AdaptedPolicy, episodes: Episodes, void: bool) -> Claims:
        """Return what the policy says of itself. Its ratios are `void` if the episodes broke their assumptions."""
        may_remember = adapted.blind_when_judged and self.had_state
        return Claims(
            competitive_ratio=None if void else adapted.competitive_ratio,
            finite_weight_ratio=None if void else adapted.finite_weight_ratio(episodes.largest_share),
            window=None if self.window_sums is None else Window(*(self.window_sums / len(episodes.optimum)).tolist()),
            in_expectation=adapted.in_expectation,
            oracle=adapted.is_oracle,
            about=adapted.about,
            role=adapted.role,
            method=self._method(adapted),
            told=adapted.told(episodes.has_clock),
            window_is_proven=adapted.window_is_proven and not (may_remember or "window" in adapted.claimed_promises),
            algorithm=adapted.algorithm,
            target=adapted.predicted.target if adapted.predicted else "",
            consistency=None if void else adapted.consistency_in_force,
            claimed=tuple(sorted(adapted.claimed_promises, reverse=True)),
        )


def _plus(total: Floats | None, more: Floats) -> Floats:
    return more if total is None else total + more
