"""What a comparison found, in sentences that are true of any results, and which policies matter to it."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from okp_gym import Results
from okp_gym.arrays import Floats
from okp_gym.evaluation.results.intervals import difference_over_seeds
from okp_gym.evaluation.results.policy_results import CLAIMED
from okp_gym.kernels.rules import TIE
from okp_gym.policies.traits import ALGORITHMS
from okp_gym.problem import HIDDEN, Timekeeping, Window
from okp_gym.problem.rounding import SUM_TIE
from okp_gym.problem.shapes import Problem
from okp_gym.problem.worst_case import finite_weight_lower_bound, is_trivial
from train.report.tables import at_least, at_most, number, percent

KINDS = ("provable", "own claim", "practical", "learned", "oracle")
_MOST_FEATURED = 8
_MOST_NAMED = 3


class Findings:
    """Policies are ranked by the value that they earned in all. Oracles do not compete, unless there is nobody else."""

    def __init__(self, results: Results, trained: Sequence[str] = ()) -> None:
        self._trained = trained[:2]
        self.results = results
        self.share = {name: one.share_of_optimum for name, one in results.items()}
        self.mean = {name: float(one.ratios.mean()) for name, one in results.items()}
        self.ranked = sorted(results, key=lambda name: -self.share[name])
        self.contenders = [name for name in self.ranked if self.kind(name) != "oracle"] or self.ranked
        self.leader = self.contenders[0]
        self.guaranteed = _first(filter(self.has_guarantee, self.contenders))
        self.learner = _first(name for name in self.contenders if self.kind(name) == "learned")

    def kind(self, name: str) -> str:
        one = self.results[name]
        if one.claims.oracle:
            return "oracle"
        if one.claims.role:
            return one.claims.role
        if "ratio" in one.claims.claimed:
            return "own claim" if one.standing.get("ratio") == CLAIMED else "practical"
        proven = (one.small_item_bound, one.guarantee)
        return "provable" if any(ratio is not None and ratio < math.inf for ratio in proven) else "practical"

    @cached_property
    def steadiest(self) -> list[str]:
        """The contenders with the least unfairness, best earner first. Earning nothing does not count as one price."""
        earning = [name for name in self.contenders if self.results[name].values.any()]
        measured = {name: self.results[name].mean_unfairness for name in earning}
        least = min((unfairness for unfairness in measured.values() if not math.isnan(unfairness)), default=None)
        return [name for name in earning if measured[name] == least]

    @cached_property
    def agents(self) -> list[str]:
        """The learned contenders, best first. LA-ECT is none, even with a learned predictor."""
        learned = (name for name in self.contenders if self.kind(name) == "learned")
        return [name for name in learned if not self.results[name].claims.algorithm]

    @cached_property
    def fair_agent(self) -> str | None:
        return _first(name for name in self.agents if self.window(name))

    @cached_property
    def fair_oracle(self) -> str | None:
        """The best earner among the oracles that are proven fair in the common window, or else in the fair agent's."""
        window = self.results.window or (self.window(self.fair_agent) if self.fair_agent else None)
        oracles = (name for name in self.ranked if name not in self.contenders)
        proven = (name for name in oracles if self.results[name].claims.window_is_proven)
        return _first(name for name in proven if window and self.window(name) == window)

    @cached_property
    def algorithms(self) -> list[str]:
        """ZCL, ECT and LA-ECT, if they were played. Of several, those most like the fair agent stand for each."""
        window = self.window(self.fair_agent) if self.fair_agent else None

        def unlikeness(name: str) -> tuple[bool, bool, float]:
            own = self.window(name)
            distance = round(abs(own.alpha - window.alpha), 6) if own and window else 0.0
            return self.kind(name) == "oracle", self.kind(name) != "learned", distance

        chosen = []
        for algorithm in ALGORITHMS:
            played = [name for name in self.ranked if self.results[name].claims.algorithm == algorithm]
            nearest = min(map(unlikeness, played), default=None)
            alike = [name for name in played if unlikeness(name) == nearest]
            chosen += alike[:2] if alike and self.kind(alike[0]) == "learned" else alike[:1]  # Both targets.
        return chosen

    @cached_property
    def rival(self) -> str | None:
        """The best earner that is not learned."""
        return _first(name for name in self.contenders if self.kind(name) != "learned")

    @cached_property
    def featured(self) -> list[str]:
        """The few policies that the first table shows and the figures draw."""
        named = [self.leader, _first(self.agents), self.fair_agent, *self.algorithms, self.rival, self.guaranteed]
        named.append(self.fair_oracle)
        claimants = [name for name in self.ranked if self.results[name].claims.unproven]
        others = [*claimants, *self._trained, self.ranked[0], next(iter(self.results)), _first(self.steadiest)]
        chosen = list(dict.fromkeys(name for name in (*named, *others, *self.ranked) if name is not None))
        count = max(_MOST_FEATURED, len(set(named) - {None}))
        if len(chosen) > count + 1:  # A single row is not worth folding.
            chosen = chosen[:count]
        return sorted(chosen, key=self.ranked.index)

    def window(self, name: str) -> Window | None:
        window = self.results[name].claims.unrefuted_window
        return window if window and window.alpha > 0 else None

    def paragraphs(self) -> list[str]:
        fairness = [*self._fairness(), *self._trained_for_fairness(), *self._fair_with_knowledge()]
        worst_case = self._worst_case() if self.results.shape.is_one_knapsack else self._worst_case_on_calendar()
        parts = (self._earnings(), fairness, worst_case, self._time())
        texts = [" ".join(sentences) for sentences in parts]
        return [text for text in texts if text]

    def _earnings(self) -> Iterator[str]:
        leaders = [name for name in self.contenders if self.tie(self.leader, name)]
        bound = "" if self.results.optimal.all() else "an upper bound on "
        earned = f"{self.percent_of(self.leader)} of {bound}what hindsight could earn"
        if not self.results.optimum.any():
            yield "Nothing could be earned in these episodes."
            return
        if len(self.contenders) == 1:
            yield f"{self.leader} earns {earned}."
        elif len(leaders) == 1:
            runner_up = self.contenders[1]
            yield f"{self.leader} earns most: {earned}."
            yield f"Next is {runner_up} with {self.percent_of(runner_up)}, {self._gap(self.leader, runner_up)}."
        else:
            yield f"{listed(leaders)} tie for the most earned: {earned}."
        yield from self._mean_ratios()
        yield from self._learner_and_rival(said=self.contenders[:2] if len(leaders) == 1 else leaders[:_MOST_NAMED])
        best = self.ranked[0]
        if not self.tie(best, self.leader):
            yield f"{best} earns {self.percent_of(best)}, with knowledge that nobody has in practice."
        elif self.kind(self.leader) == "oracle":
            yield "Every policy here has knowledge that nobody has in practice."

    def _mean_ratios(self) -> Iterator[str]:
        """Give the leader's mean ratio, and the best one if that is another's.

        One poor episode can spoil a mean ratio and hardly touch the total, so the two may rank policies apart.
        """
        lowest = min(self.contenders, key=self.mean.__getitem__)
        if self.results.shape.problem is Problem.BOOKINGS and lowest == self.leader:
            return  # An owner would learn nothing from it that the share earned has not said.
        own = f"Episode by episode, {self.leader} has a mean OPT/ALG of {number(self.mean[self.leader]).text}"
        if number(self.mean[lowest]).text == number(self.mean[self.leader]).text:
            yield f"{own}, where 1 is perfect."
        else:
            yield f"{own}, where 1 is perfect; {lowest} has the best, {number(self.mean[lowest]).text}."

    def _learner_and_rival(self, said: Sequence[str]) -> Iterator[str]:
        learner = self.learner
        rival = self.rival
        if learner is None or rival is None or {learner, rival} <= set(said):
            return
        opening = f"The best learned policy, {learner} ({self.percent_of(learner)}),"
        other = f"its strongest simple rival, {rival} ({self.percent_of(rival)})"
        if self.tie(learner, rival):
            yield f"{opening} ties with {other}."
        else:
            side = "ahead of" if self.share[learner] > self.share[rival] else "behind"
            yield f"{opening} is {side} {other}, {self._gap(learner, rival)}."

    def gap_is_clear(self, first: str, second: str) -> bool | None:
        """Whether two policies' earnings differ by more than chance explains. None with too few episodes to tell."""
        interval = difference_over_seeds(self._earned(first), self._earned(second), self.results.groups)
        return bool(interval.low > 0 or interval.high < 0) if math.isfinite(interval.low) else None

    def _earned(self, name: str) -> Floats:
        """Return a policy's earnings, with a row for each seed."""
        one = self.results[name]
        return np.array([seed.earnings for seed in one.seeds or [one]])

    def _gap(self, first: str, second: str) -> str:
        return {
            None: "but there are too few episodes to tell that gap from chance",
            True: "and that gap is more than chance explains, with 95% confidence",
            False: "but that gap may be chance",
        }[self.gap_is_clear(first, second)]

    def _fairness(self) -> Iterator[str]:
        if not self.steadiest:
            return
        yield (
            "Unfairness runs from 0, where one price explains all of an episode's decisions, to 1. It is this "
            "project's measure of a whole episode, and not the paper's fairness, which is about a window."
        )
        verb = "has" if len(self.steadiest) == 1 else "have"
        among = "Of the contenders that earn anything, " if len(self.contenders) > 1 else ""
        least = " the least," if among else ""
        yield f"{among}{listed(self.steadiest)} {verb}{least} {self._unfairness(self.steadiest[0])}."
        for name in self._headliners():
            if name not in self.steadiest and not math.isnan(self.results[name].mean_unfairness):
                yield f"{name} has {self._unfairness(name)}."

    def _trained_for_fairness(self) -> Iterator[str]:
        for name in self.contenders:
            one = self.results[name]
            if one.claims.window_is_trained_for and self.results.window is None:
                load = "a highest load in" if self.results.shape.problem is Problem.BOOKINGS else "utilization"
                yield (
                    f"{name} aims at one price for {load} {one.claims.window}, and has "
                    f"{at_most(float(one.violations.mean())).text} violations an episode there."
                )

    def _fair_with_knowledge(self) -> Iterator[str]:
        name = self.fair_oracle
        if name is not None and self.results.optimum.any():
            yield (
                f"With knowledge that nobody has in practice, {name} is fair in {self.window(name)} and earns "
                f"{self.percent_of(name)}."
            )

    def _worst_case(self) -> Iterator[str]:
        results = self.results
        if self.guaranteed is None:
            yield "No contender has a guarantee here that is better than accepting everything."
        else:
            one = results[self.guaranteed]
            ratio = "OPT over its expected value" if one.claims.in_expectation else "OPT/ALG"
            yield self._best_with_guarantee(self.guaranteed)
            yield f"Its {ratio} is proven never to pass {at_most(one.guarantee).text}."
        least = finite_weight_lower_bound(results.bounds, results.max_weight)
        if math.isinf(least):
            yield "One item can fill this knapsack, so no deterministic policy can have a guarantee."
        else:
            yield f"No deterministic policy can guarantee less than {at_least(least).text} with items this large."
        for name in self._headliners():
            found = results[name].evidence.worst_ratio
            if found is not None:
                outcome = "made it pack nothing" if math.isinf(found) else f"drove it to {at_least(found, '.1f').text}"
                yield f"A stress test of {name} {outcome}."

    def _worst_case_on_calendar(self) -> Iterator[str]:
        """Describe the worst case for jobs and bookings, which have no known lower bound and no knapsack theory."""
        unguarded = _first(name for name in self.contenders if not self.has_guarantee(name))
        if self.guaranteed is not None:
            yield from self._guarantee_and_cost(self.guaranteed, unguarded)
        elif self.results.max_weight >= 1 - TIE:
            yield "One request can take a whole resource here, so no policy has a guarantee."
        else:
            yield "No contender has a guarantee here."
        for name in dict.fromkeys((unguarded, self.learner)):
            found = None if name is None else self.results[name].evidence.worst_ratio
            if found is None:
                continue
            outcome = f"hindsight earns {at_least(found, '.1f').text} times as much"
            if math.isinf(found):
                outcome = "it earns nothing"
            yield f"A stress test of {name} made up an episode in which {outcome}."

    def _best_with_guarantee(self, name: str) -> str:
        share = f" ({self.percent_of(name)})" if self.results.optimum.any() else ""
        return f"No contender with a guarantee earns more than {name}{share}."

    def _guarantee_and_cost(self, name: str, unguarded: str | None) -> Iterator[str]:
        one = self.results[name]
        earned = "its expected value" if one.claims.in_expectation else "as much"
        yield self._best_with_guarantee(name)
        yield (
            "While requests keep to its limits, it is proven that hindsight never earns more than "
            f"{at_most(one.guarantee).text} times {earned}."
        )
        if unguarded is None:
            return
        if self.tie(name, unguarded) or self.share[name] > self.share[unguarded]:
            yield "That guarantee costs nothing here: no contender without one earns more."
            return
        cost = 1 - self.share[name] / self.share[unguarded]
        size = "under 0.1%" if cost < 0.001 else percent(cost).text
        yield f"That guarantee costs {size} of the earnings of {unguarded}, which has none."

    def _time(self) -> Iterator[str]:
        groups: dict[Timekeeping, list[str]] = {}
        for name in self.ranked:
            told = self.results[name].claims.told
            if told is not None and told != HIDDEN:
                groups.setdefault(told, []).append(name)
        for told, names in groups.items():
            yield f"{listed(names)} {'was' if len(names) == 1 else 'were'} told {told}."
        if groups and any(one.claims.told == HIDDEN for one in self.results.values()):
            yield "The rest decide without the time."

    def _headliners(self) -> list[str]:
        return list(dict.fromkeys(name for name in (self.leader, self.learner) if name is not None))

    def has_guarantee(self, name: str) -> bool:
        ratio = self.results[name].proven_guarantee
        if ratio is None or math.isinf(ratio):
            return False
        if not self.results.shape.is_one_knapsack:
            return True
        return not is_trivial(ratio, self.results.bounds, self.results.max_weight)

    def tie(self, first: str, second: str) -> bool:
        return math.isclose(self.share[first], self.share[second], rel_tol=SUM_TIE)

    def percent_of(self, name: str) -> str:
        return percent(self.share[name]).text

    def _unfairness(self, name: str) -> str:
        return number(self.results[name].mean_unfairness, ".2f").text


def _first(names: Iterable[str]) -> str | None:
    return next(iter(names), None)


def listed(names: Sequence[str], most: int = _MOST_NAMED) -> str:
    if len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most} others"]
    separator = "; " if any("," in name for name in names) else ", "
    return names[0] if len(names) == 1 else f"{separator.join(names[:-1])} and {names[-1]}"
