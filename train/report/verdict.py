"""What a comparison found, in plain sentences, and which policies matter to it."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property

from okp_gym import Results
from okp_gym.problem.worst_case import finite_weight_lower_bound, is_trivial
from train.report.tables import number

KINDS = ("provable", "practical", "learned", "oracle")
_MOST_FEATURED = 6


class Verdict:
    """Oracles are no contenders, unless there is nobody else."""

    def __init__(self, results: Results) -> None:
        self.results = results
        self.mean = {name: float(one.ratios.mean()) for name, one in results.items()}
        # Between infinite means, the value earned decides.
        self.ranked = sorted(results, key=lambda name: (self.mean[name], -results[name].earnings.sum()))
        self.contenders = [name for name in self.ranked if self.kind(name) != "oracle"] or self.ranked
        self.leader = self.contenders[0]
        self.guaranteed = _first(filter(self._has_guarantee, self.contenders))
        self.learner = self._best("learned")

    def kind(self, name: str) -> str:
        claims = self.results[name].claims
        if claims.oracle or claims.role:
            return "oracle" if claims.oracle else claims.role
        proven = (claims.competitive_ratio, claims.finite_weight_ratio)
        return "provable" if any(ratio is not None and ratio < math.inf for ratio in proven) else "practical"

    @cached_property
    def fairest(self) -> list[str]:
        """All that share the least unfairness, the best earner first."""
        measured = {name: self.results[name].mean_unfairness for name in self.contenders}
        least = min((x for x in measured.values() if not math.isnan(x)), default=None)
        return [name for name, x in measured.items() if x == least]

    @cached_property
    def featured(self) -> list[str]:
        """The few policies that figures draw: those that the sentences name, the first given, and the next best."""
        named = (self.leader, self.guaranteed, _first(self.fairest), self.learner, next(iter(self.results)))
        chosen = dict.fromkeys(
            name for name in (*named, self._best("practical"), *self.contenders, *self.ranked) if name
        )
        return sorted(list(chosen)[:_MOST_FEATURED], key=self.ranked.index)

    def sentences(self) -> list[str]:
        parts = (self._earnings(), self._fairness(), self._worst_case())
        return [text for part in parts if (text := " ".join(part))]

    def _earnings(self) -> Iterator[str]:
        leader, *others = self.contenders
        one = "the optimum" if self.results.optimal.all() else "an upper bound on the optimum"
        if not others:
            yield f"{leader} has a mean OPT/ALG of {self._mean(leader)}, where 1 is {one} in hindsight."
        else:
            yield f"{leader} earns most: its mean OPT/ALG is {self._mean(leader)}, where 1 is {one} in hindsight."
            if (self.results[leader].ratios == self.results[others[0]].ratios).all():
                yield f"{others[0]} earns the same."
            else:
                yield f"Its lead over {others[0]} ({self._mean(others[0])}) {self._significance(leader, others[0])}."
        rival = _first(name for name in self.contenders if self.kind(name) != "learned")
        if self.learner and rival and {self.learner, rival} != set(self.contenders[:2]):
            side = "ahead of" if self.learner == leader else "behind"
            yield (
                f"The best learned policy, {self.learner} ({self._mean(self.learner)}), is {side} its strongest simple "
                f"rival, {rival} ({self._mean(rival)}); that gap {self._significance(self.learner, rival)}."
            )
        if (best := self.ranked[0]) != leader:
            yield f"{best} reaches {self._mean(best)}, with knowledge that nobody has in practice."

    def _significance(self, first: str, second: str) -> str:
        paired = self.results.difference(first, second)
        if math.isnan(paired.low):
            why = "from one episode" if len(self.results.optimum) == 1 else "where a ratio is infinite"
            return f"cannot be given an interval {why}"
        beyond = paired.low > 0 or paired.high < 0
        return (
            "is beyond the paired 95% interval" if beyond else "is within the paired 95% interval, so it may be chance"
        )

    def _fairness(self) -> Iterator[str]:
        if not self.fairest:
            return
        fairest, *equals = self.fairest
        also = f", as for {len(equals)} other{'s' * (len(equals) > 1)}" * bool(equals)
        yield (
            f"{fairest} is fairest to early and late arrivals: its unfairness is {self._unfairness(fairest)}{also}, "
            "on a scale from 0 (one price for all) to 1."
        )
        if others := [name for name in dict.fromkeys((self.leader, self.learner)) if name and name != fairest]:
            yield " and ".join(f"{name} has {self._unfairness(name)}" for name in others) + "."

    def _worst_case(self) -> Iterator[str]:
        if self.results.departures:
            yield "No guarantee is shown, since none is proved for jobs that leave."
            return
        if name := self.guaranteed:
            claims = self.results[name].claims
            yield (
                f"Among those with a guarantee, {name} earns most ({self._mean(name)}), and is proven never to pass "
                f"{number(claims.finite_weight_ratio, '.2f').text}{' in expectation' * claims.in_expectation}."
            )
        else:
            yield "No contender has a guarantee here that is better than accepting everything."
        least = finite_weight_lower_bound(self.results.bounds, self.results.max_weight)
        if math.isinf(least):
            yield "One item can fill this knapsack, so no deterministic policy can have one."
        else:
            yield f"No deterministic policy can guarantee less than {number(least, '.2f').text} at these weights."
        for name in dict.fromkeys(filter(None, (self.leader, self.learner))):
            if (found := self.results[name].evidence.worst_ratio) is not None:
                outcome = "made it pack nothing" if math.isinf(found) else f"drove it to {number(found, '.1f').text}"
                yield f"{name} has no guarantee, and a stress test {outcome}."

    def _has_guarantee(self, name: str) -> bool:
        ratio = self.results[name].claims.finite_weight_ratio
        return (
            ratio is not None
            and ratio < math.inf
            and not is_trivial(ratio, self.results.bounds, self.results.max_weight)
        )

    def _best(self, kind: str) -> str | None:
        return _first(name for name in self.contenders if self.kind(name) == kind)

    def _mean(self, name: str) -> str:
        return number(self.mean[name]).text

    def _unfairness(self, name: str) -> str:
        return number(self.results[name].mean_unfairness, ".2f").text


def _first(names: Iterable[str]) -> str | None:
    return next(iter(names), None)
