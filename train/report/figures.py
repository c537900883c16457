"""The figures of a comparison, each with the words that say how to read it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from okp_gym import Results, plots
from okp_gym.arrays import Floats
from okp_gym.problem.bounds import is_one_density
from train.report.findings import Findings
from train.report.page import Plot, Section
from train.report.prices import price_curves

Curves = Mapping[str, Sequence[Mapping[str, Any]]]

_SMALL = (3.4, 2.3)
_FEWEST_TIMING_FIGURES = 3
_PRICES = (
    "A policy accepts a request whose density reaches its price. A low price fills the capacity with poor requests, "
    "and a high one leaves it empty. A fair window is a flat stretch. Where a price depends on more than the "
    "{measure}, the line is its mean, measured from the decisions, and it ends where the policy rarely went further."
)
_RATIOS = (
    "The first figure shows the share of episodes in which OPT/ALG was at most some value, so further left is better. "
    "The second uses this project's measure of unfairness, which asks whether one price explains a whole episode. It "
    "is not the paper's fairness, which is about the window alone."
)
_LEARNING = (
    "Solid lines show each agent on its validation episodes while it trained. Dashed lines show the baselines on the "
    "episodes of this report."
)
_TIMING = (
    "Each figure shows the chance that a request with room is accepted, among the first, the middle and the last third "
    "of an episode's requests. Where the three curves coincide, the time of arrival makes no difference. These figures "
    "cover the whole episode, so a policy that is fair in its window can still differ outside it."
)
_ACCEPTANCE = (
    "The colour shows the share of requests with room that were accepted, by density and {measure}. The fair window "
    "is hatched, and grey means that no request was met."
)


def figure_sections(findings: Findings, curves: Curves, posted: Mapping[str, Floats]) -> Iterator[Section]:
    results = findings.results
    few = replace(results, policies={name: results[name] for name in findings.featured})
    measure = "utilization" if results.shape.is_one_knapsack else "load"
    prices = price_curves(few, posted)
    if prices and not is_one_density(results.bounds):
        shaded = results.window or (findings.window(findings.fair_agent) if findings.fair_agent else None)
        draw = partial(plots.draw_price_curves, results=few, curves=prices, shaded=shaded)
        title = f"Price against {measure}"
        yield Section(title, _PRICES.format(measure=measure), [Plot("prices", title, draw, (6.4, 4))])
    overview = [
        Plot("cdf", "Distribution of ratios", partial(plots.plot_cdf, few)),
        Plot("tradeoff", "Unfairness against earnings", partial(plots.plot_tradeoff, few, by="unfairness")),
    ]
    if all(one.utilization is not None for one in few.values()):
        overview.append(Plot("utilization", "Utilization over time", partial(plots.plot_utilization, few)))
    yield Section("Earnings and fairness", _RATIOS, overview)
    if curves:
        yield _learning(findings, curves)
    yield from _decisions(findings, few, measure)


def _learning(findings: Findings, curves: Curves) -> Section:
    names = [name for name in (*findings.algorithms, findings.rival) if name and name not in curves]
    order = list(dict.fromkeys([*findings.featured, *curves]))
    draw = partial(plots.plot_learning, curves, order=order, baselines={name: findings.mean[name] for name in names})
    return Section("Learning curves", _LEARNING, [Plot("learning", "Learning curves", draw)])


def _decisions(findings: Findings, few: Results, measure: str) -> Iterator[Section]:
    first = [name for name in dict.fromkeys((findings.fair_agent, findings.leader, *findings.algorithms)) if name]
    names = list(dict.fromkeys([*first, *few]))[: max(len(first), _FEWEST_TIMING_FIGURES)]
    mapped = [name for name in names if few[name].timing is not None]
    if not mapped:
        yield Section("Early against late", "These figures need results from evaluate(..., acceptance_maps=True).", [])
        return
    timings = [
        Plot(f"timing-{place}", f"Early against late: {name}", partial(plots.plot_timing, few, name), _SMALL)
        for place, name in enumerate(mapped, 1)
    ]
    yield Section("Early against late", _TIMING, timings, small=True)
    acceptance = Plot(
        "acceptance-1", f"Acceptance by {mapped[0]}", partial(plots.plot_acceptance, few, mapped[0]), _SMALL
    )
    yield Section("Who is accepted", _ACCEPTANCE.format(measure=measure), [acceptance], small=True)
