"""Every sentence of a report is held against the results, in exact arithmetic."""

import math
import re
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import NEVER, coin

import okp_gym as okp
from baselines import ConstantPrice, Shielded, theory
from okp_gym.evaluation.results.intervals import estimate, paired
from okp_gym.evaluation.results.policy_results import Claims, Evidence, PolicyResults
from okp_gym.problem import CLOCK, EXACT, HIDDEN, Window
from okp_gym.problem.rounding import rounded_down, rounded_up
from train.report.comparison import comparison_report
from train.report.findings import Findings

BOUNDS = okp.Bounds(1, 500)
NAME = r"(P\d)"
NUMBER = r"([\d.]+|∞)"
NAMES = r"((?:P\d(?:, | and )?)+(?:\d others)?)"
GAP = r"(but there are too few episodes|and that gap is more than chance|but that gap may be chance).*"
OF_HINDSIGHT = r"% of (an upper bound on )?what hindsight could earn"


@st.composite
def generated_results(draw):
    count = draw(st.sampled_from([1, 2, 3, 6, 8]))

    def column(choices):
        return np.array(draw(st.lists(st.sampled_from(choices), min_size=count, max_size=count)), float)

    optimum = column([0, 4, 4, 4000])
    policies = {}
    for number in range(draw(st.integers(1, 6))):
        values = optimum * column(draw(st.sampled_from([[1], [0], [0.5], [0, 1], [0.25, 0.5, 1]])))
        claims = Claims(
            finite_weight_ratio=draw(st.sampled_from([None, 1.5, 8.97107, 600, math.inf])),
            oracle=draw(st.sampled_from([False, False, True])),
            role=draw(st.sampled_from(["", "learned"])),
            window=draw(st.sampled_from([None, Window(0, 0.5)])),
            window_is_proven=draw(st.booleans()),
            told=draw(st.sampled_from([HIDDEN, EXACT, CLOCK])),
        )
        evidence = Evidence(worst_ratio=draw(st.sampled_from([None, 12.38, math.inf])))
        measures = {"unfairness": column([0, 0.5]) * (values > 0), "evidence": evidence}
        policies[f"P{number}"] = PolicyResults(values, optimum, column([0, 1]), claims, **measures)
    proven = np.full(count, draw(st.booleans()))
    return okp.Results(policies, optimum, proven, [""] * count, BOUNDS, draw(st.sampled_from([0.05, 1])))


class Facts:
    """One check for each form of sentence."""

    def __init__(self, results):
        self.results = results
        self.total = {name: sum(map(Fraction, one.values)) for name, one in results.items()}
        self.rivals = [name for name, one in results.items() if not one.claims.oracle] or list(results)
        self.most = max(self.total[name] for name in self.rivals)
        self.best = [name for name in self.rivals if self.total[name] == self.most]
        self.forms = {
            r"Nothing could be earned in these episodes": lambda: not results.optimum.any(),
            rf"{NAME} earns {NUMBER}{OF_HINDSIGHT}": lambda *said: len(self.rivals) == 1 and self.leads(*said),
            rf"{NAME} earns most: {NUMBER}{OF_HINDSIGHT}": self.leads,
            rf"{NAMES} tie for the most earned: {NUMBER}{OF_HINDSIGHT}": self.leads,
            rf"Next is {NAME} with {NUMBER}%, {GAP}": self.is_next,
            rf"Episode by episode, {NAME} has a mean OPT/ALG of {NUMBER}, where 1 is perfect": self.has_mean,
            rf"Episode by .* {NAME} has .* of {NUMBER}, where 1 is perfect; {NAME} has the best, {NUMBER}": self.means,
            rf"The best learned .* {NAME} .*, (ties with|is ahead of|is behind) .* rival, {NAME} \S+?(?:, {GAP})?": (
                self.learner
            ),
            rf"{NAME} earns {NUMBER}%, with knowledge that nobody has in practice": self.oracle,
            rf"With knowledge that nobody has in practice, {NAME} is fair in .0, 0.5. and earns {NUMBER}%": (
                self.fair_oracle
            ),
            r"Every policy here has knowledge .*": lambda: all(one.claims.oracle for one in results.values()),
            r"Unfairness runs from 0, .*|It is this project's measure .*": lambda: True,
            rf"Of the contenders that earn anything, {NAMES} ha(?:s|ve) the least, {NUMBER}": self.least_unfair,
            rf"{NAME} has {NUMBER}": lambda name, x: abs(results[name].unfairness.mean() - float(x)) < 0.0051,
            rf"{NAME} aims at one price for utilization .0, 0.5., and has {NUMBER} violations .*": self.violates,
            r"No contender has a guarantee here .*": lambda: not self.guaranteed(),
            rf"No contender with a guarantee earns more than {NAME} \({NUMBER}%\)": lambda name, percent: (
                self.best_guaranteed(name) and self.share(name, percent)
            ),
            rf"No contender with a guarantee earns more than {NAME}": lambda name: (
                self.best_guaranteed(name) and not results.optimum.any()
            ),
            rf"Its OPT/ALG is proven never to pass {NUMBER}": self.never_passes,
            r"One item can fill this knapsack, .*": lambda: results.max_weight == 1,
            rf"No deterministic policy can guarantee less than {NUMBER} .*": self.lower_bound,
            rf"A stress test of {NAME} made it pack nothing": lambda name: self.found(name) == math.inf,
            rf"A stress test of {NAME} drove it to {NUMBER}": lambda name, x: float(x) <= self.found(name) < math.inf,
            rf"{NAMES} (?:was|were) told (the clock|each episode's exact length)": self.were_told,
            r"The rest decide without the time": lambda: HIDDEN in [one.claims.told for one in results.values()],
        }

    def check(self, sentence):
        for form, holds in self.forms.items():
            found = re.fullmatch(form, sentence)
            if found:
                return holds(*found.groups())
        raise AssertionError(f"no check for {sentence!r}")

    def are(self, said, names):
        listed = re.findall(NAME, said)
        others = re.search(r"(\d) others", said)
        return set(listed) <= set(names) and len(listed) + (int(others[1]) if others else 0) == len(names)

    def share(self, name, percent):
        true = 100 * self.total[name] / sum(map(Fraction, self.results.optimum))
        return abs(true - Fraction(percent)) < 0.1 and (percent == "100.0") == (true == 100)

    def leads(self, names, percent, bound):
        return (
            self.are(names, self.best)
            and self.share(self.best[0], percent)
            and bool(bound) != all(self.results.optimal)
        )

    def is_next(self, name, percent, gap):
        second = sorted(self.total[name] for name in self.rivals)[-2]
        return (
            self.total[name] == second < self.most and self.share(name, percent) and self.gap(self.best[0], name, gap)
        )

    def gap(self, first, second, said):
        """By trying every way to swap the two within episodes."""
        gaps = self.results[first].values - self.results[second].values
        signs = 1 - 2 * (np.arange(2 ** len(gaps))[:, None] >> np.arange(len(gaps)) & 1)
        chance = (abs(signs @ gaps) >= abs(gaps.sum())).mean()
        return ("more than chance" in said) == (chance <= 0.05) and ("too few" in said) == (len(gaps) < 6)

    def mean(self, name):
        pairs = zip(self.results.optimum, self.results[name].values, strict=True)
        return np.mean([1 if not best else best / value if value else math.inf for best, value in pairs])

    def has_mean(self, name, said):
        return self.mean(name) == pytest.approx(math.inf if said == "∞" else float(said), abs=5.1e-4)

    def means(self, name, said, other, best):
        lowest = self.mean(other) == min(map(self.mean, self.rivals)) < self.mean(name)
        return self.has_mean(name, said) and self.has_mean(other, best) and lowest

    def learner(self, name, side, rival, gap):
        learned = [name for name in self.rivals if self.results[name].claims.role == "learned"]
        simple = set(self.rivals) - set(learned)
        lead = self.total[name] - self.total[rival]
        return (
            self.total[name] == max(map(self.total.get, learned))
            and self.total[rival] == max(map(self.total.get, simple))
            and side == ("ties with" if not lead else "is ahead of" if lead > 0 else "is behind")
            and (not lead or self.gap(name, rival, gap))
        )

    def oracle(self, name, percent):
        return self.results[name].claims.oracle and self.total[name] > self.most and self.share(name, percent)

    def fair_oracle(self, name, percent):
        claims = self.results[name].claims
        return claims.oracle and claims.window == (0, 0.5) and claims.window_is_proven and self.share(name, percent)

    def least_unfair(self, names, said):
        measured = {name: self.results[name].unfairness.mean() for name in self.rivals if self.total[name]}
        least = min(measured.values())
        return (
            self.are(names, [name for name in measured if measured[name] == least])
            and abs(least - float(said)) < 0.0051
        )

    def violates(self, name, said):
        one = self.results[name]
        return not one.claims.window_is_proven and 0 <= float(said) - one.violations.mean() < 0.01

    def found(self, name):
        return self.results[name].evidence.worst_ratio

    def worst(self, name):
        return max(*self.results[name].ratios, self.found(name) or 1)

    def guaranteed(self):
        trivial = 500 / 0.95 if self.results.max_weight < 1 else math.inf
        stated = {name: self.results[name].claims.finite_weight_ratio or math.inf for name in self.rivals}
        return [name for name, ratio in stated.items() if self.worst(name) <= ratio < trivial]

    def best_guaranteed(self, name):
        self.subject = name
        return name in self.guaranteed() and self.total[name] == max(map(self.total.get, self.guaranteed()))

    def never_passes(self, said):
        return 0 <= float(said) - self.results[self.subject].claims.finite_weight_ratio < 0.01

    def lower_bound(self, said):
        return 0 <= theory.finite_weight_lower_bound(BOUNDS, self.results.max_weight) - float(said) < 0.01

    def were_told(self, names, how):
        told = CLOCK if how == "the clock" else EXACT
        return self.are(names, [name for name, one in self.results.items() if one.claims.told == told])


@pytest.mark.slow
@settings(max_examples=400)
@given(generated_results())
def test_every_sentence_is_true(results):
    facts = Facts(results)
    for paragraph in Findings(results).paragraphs():
        for sentence in paragraph.removesuffix(".").split(". "):
            assert facts.check(sentence), sentence


def test_one_empty_episode_does_not_hand_the_lead_to_a_policy_that_earns_next_to_nothing():
    episodes = [okp.Instance([1, 100], [1, 1])] * 50 + [okp.Instance([1], [1])]
    policies = {"first": ConstantPrice(BOUNDS, 1), "picky": ConstantPrice(BOUNDS, 2), "never": NEVER}
    earnings, fairness, *_ = Findings(okp.evaluate(policies, okp.Traces(episodes, BOUNDS))).paragraphs()
    assert earnings.startswith("picky earns most: 99.9%")
    assert "picky and first have the least" in fairness


def test_no_oracle_is_said_to_earn_a_share_of_nothing():
    zero = np.zeros(1)
    claims = {
        "oracle": Claims(oracle=True, window=Window(0, 0.5), window_is_proven=True),
        "agent": Claims(role="learned", window=Window(0, 0.5)),
    }
    policies = {name: PolicyResults(zero, zero, zero, one) for name, one in claims.items()}
    results = okp.Results(policies, zero, np.ones(1, bool), [""], BOUNDS, 0.05)
    assert "%" not in " ".join(Findings(results).paragraphs())


@pytest.mark.parametrize("departures", [False, True])
def test_no_guaranteed_policy_is_said_to_earn_a_share_of_nothing(departures):
    zero = np.zeros(1)
    policies = {"safe": PolicyResults(zero, zero, zero, Claims(finite_weight_ratio=9))}
    results = okp.Results(policies, zero, np.ones(1, bool), [""], BOUNDS, 0.05, departures=departures)
    text = " ".join(Findings(results).paragraphs())
    assert "No contender with a guarantee earns more than safe. " in text
    assert "%" not in text


def test_bounds_are_rounded_outward_wherever_they_are_printed():
    """The ratio is 8.97107, and the lower bound 8.95427."""
    safe = Shielded(NEVER, BOUNDS, max_weight=0.05)
    report = comparison_report(okp.evaluate({"safe": safe}, okp.PowerLaw(50), 9), "", {})
    assert "never to pass 8.98. No deterministic policy can guarantee less than 8.95 " in report.findings[2]
    assert "| 8.98 |" in report.table.markdown()
    assert "proven bound 8.972" in str(okp.stress(safe, BOUNDS, max_weight=0.05, rounds=0))
    assert [rounded_up(x) for x in (8, 0.1 + 0.2, -0.001)] == ["8.00", "0.30", "0.00"]
    assert (rounded_up(1_231_000, ".2e"), rounded_down(0.999), rounded_down(1 - 0.34)) == ("1.24e+06", "0.99", "0.66")


def test_two_equal_coins_on_three_episodes_never_differ():
    for seed in range(30):
        gap = okp.evaluate({"a": coin(0.5, seed), "b": coin(0.5, seed + 99)}, okp.PowerLaw(40), 3).difference("a", "b")
        assert gap.low <= 0 <= gap.high


@pytest.mark.parametrize(("count", "zeros"), [(3, 0), (6, 0), (10, 0), (26, 0), (4, 300), (12, 300)])
def test_equals_differ_in_at_most_one_run_of_twenty(count, zeros):
    rng = np.random.default_rng(0)
    gaps = (paired(np.pad(rng.exponential(size=count) - rng.exponential(size=count), (0, zeros))) for _ in range(400))
    assert np.mean([gap.low > 0 or gap.high < 0 for gap in gaps]) < 0.07


def test_a_few_numbers_get_students_interval():
    assert estimate(np.array([1.0, 2.0, 3.0])) == pytest.approx((2, 2 - 4.303 / 3**0.5, 2 + 4.303 / 3**0.5), abs=1e-3)
