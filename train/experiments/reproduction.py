"""The experiments of Lechowicz et al., and their claims beside what is measured."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from baselines import ECT, LAECT, ZCL, Hindsight, RandomizedZCL, StretchedZCL, ThresholdPolicy, theory
from okp_gym import Bounds, Results, evaluate, plots
from okp_gym.arrays import Bools, Floats
from okp_gym.policies import Policy
from okp_gym.problem import TARGETS
from okp_gym.sources.protocol import Source
from train.report.page import Plot, Report, Section
from train.report.tables import Cell, ReportTable, number

SPREADS = (100, 500, 2500)
_GAMMAS = (0.33, 0.66, 1.0)
_NOISES = (0.0, 0.5, 1.0)
_PLAIN = ("ZCL", "ECT[0.33]", "ECT[0.66]", "Stretched[0.66]", "Randomized ZCL")
_AUGMENTED = tuple(f"LA-ECT[{gamma:g}] oracle" for gamma in _GAMMAS)
_ORDER = (*_PLAIN, *_AUGMENTED)
_CLAIMED_GAIN = 0.209
_GAIN_TOLERANCE = 0.03
_NEARLY_ONE = 1.1
_TARGET_NAMES = {"critical": "d*, as the paper defines it", "best": "the best constant price"}


class Claim(NamedTuple):
    claim: str
    measured: str
    verdict: str


class Experiment(NamedTuple):
    """One source of episodes. Predictions are tried on those that are `augmented`."""

    source: Source
    episodes: int
    augmented: bool


def run(settings: Mapping[str, Experiment], seed: int, on_progress: Callable[[float], None]) -> dict[str, Results]:
    results = {}
    for place, (name, setting) in enumerate(settings.items()):

        def advance(done: float, place: int = place) -> None:
            on_progress((place + done) / len(settings))

        results[name] = evaluate(_policies(setting), setting.source, setting.episodes, seed, on_progress=advance)
    return results


def _policies(setting: Experiment) -> dict[str, Policy]:
    bounds = Bounds.of(setting.source.bounds)
    policies: dict[str, Policy] = {
        "ZCL": ZCL(bounds),
        "ECT[0.33]": ECT(bounds, 0.33),
        "ECT[0.66]": ECT(bounds, 0.66),
        "Stretched[0.66]": StretchedZCL(bounds, 0.66),
        "Randomized ZCL": RandomizedZCL(bounds),
    }
    if setting.augmented:
        for target, noise, gamma in itertools.product(TARGETS, _NOISES, _GAMMAS):
            policies[_name(gamma, target, noise)] = LAECT(bounds, gamma, Hindsight(target, noise))
    return policies


def _name(gamma: float, target: str, noise: float) -> str:
    return f"LA-ECT[{gamma:g}] oracle {target} σ={noise:g}"


def _augmented(results: Mapping[str, Results]) -> dict[str, Results]:
    return {name: one for name, one in results.items() if len(one) > len(_PLAIN)}


def claims(results: Mapping[str, Results]) -> Iterator[Claim]:
    yield _ect_beats_stretched(results)
    yield _randomized_is_poor(results)
    augmented = _augmented(results)
    for target in TARGETS:
        yield _nearly_optimal(augmented, target)
    for target in TARGETS:
        yield _ahead_at_every_error(augmented, target)


def _ect_beats_stretched(results: Mapping[str, Results]) -> Claim:
    gains = 1 - _mean_ratios(results, "ECT[0.66]") / _mean_ratios(results, "Stretched[0.66]")
    measured = f"{gains.mean():.1%} better"
    if len(gains) > 1:
        measured += f" ({_listed(gains, '.1%')})"
    if abs(gains.mean() - _CLAIMED_GAIN) <= _GAIN_TOLERANCE:
        verdict = "holds"
    elif gains.mean() > 0:
        verdict = "does not hold: better, but by another margin"
    else:
        verdict = "does not hold"
    return Claim("ECT[0.66] is 20.9% better than the stretched baseline", measured, verdict)


def _randomized_is_poor(results: Mapping[str, Results]) -> Claim:
    def shares(policy: str) -> str:
        return _listed([one[policy].earnings.sum() / one.optimum.sum() for one in results.values()], ".0%")

    randomized = _mean_ratios(results, "Randomized ZCL")
    zcl = _mean_ratios(results, "ZCL")
    return Claim(
        "Randomized ZCL is poor in practice",
        f"mean ratio {_listed(randomized)} against ZCL's {_listed(zcl)}; "
        f"share of the optimum {shares('Randomized ZCL')} against {shares('ZCL')}",
        _verdict(randomized > zcl),
    )


def _nearly_optimal(results: Mapping[str, Results], target: str) -> Claim:
    ratios = _mean_ratios(results, _name(1, target, noise=0))
    return Claim(
        f"LA-ECT[1] is nearly 1-competitive, given {_TARGET_NAMES[target]}",
        f"mean ratio {_listed(ratios, '.3f')}",
        _verdict(ratios <= _NEARLY_ONE),
    )


def _ahead_at_every_error(results: Mapping[str, Results], target: str) -> Claim:
    by_noise = np.array([_mean_ratios(results, _name(0.33, target, noise)) for noise in _NOISES])
    zcl = _mean_ratios(results, "ZCL")
    ect = _mean_ratios(results, "ECT[0.33]")
    return Claim(
        f"LA-ECT[0.33] is ahead of ZCL and ECT on average at every error, given {_TARGET_NAMES[target]}",
        f"{'; '.join(map(_listed, by_noise.T))} at σ = 0, 0.5, 1, "
        f"against ZCL's {_listed(zcl)} and ECT[0.33]'s {_listed(ect)}",
        _verdict(by_noise < np.minimum(zcl, ect)),
    )


def _mean_ratios(results: Mapping[str, Results], policy: str) -> Floats:
    """Return a policy's mean ratio in each setting."""
    return np.array([one[policy].ratios.mean() for one in results.values()])


def _listed(numbers: Iterable[float], form: str = ".2f") -> str:
    return ", ".join(number(float(x), form).text for x in numbers)


def _verdict(holds: Bools) -> str:
    if np.all(holds):
        return "holds"
    if np.any(holds):
        return "holds in part"
    return "does not hold"


def _plot_pareto(ax: Axes) -> None:
    bounds = (1, 5)
    alphas = np.linspace(1 / theory.optimal_ratio(bounds), 1, 200)
    for policy, ratio, name in (
        ("Stretched[0.66]", theory.stretched_ratio, "stretched baseline"),
        ("ECT[0.66]", theory.pareto_ratio, "Pareto bound, which ECT meets"),
    ):
        ax.plot(alphas, [ratio(bounds, alpha) for alpha in alphas], color=plots.colour_of(policy, _ORDER), label=name)
    ax.set(xlabel="length of the fair window, α", ylabel="competitive ratio")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    ax.legend(frameon=False, fontsize="small")


def _plot_error(results: Results, target: str, noise: float, ax: Axes) -> None:
    policies = {name: results[name] for name in _PLAIN[:2]}
    policies |= {shown: results[_name(g, target, noise)] for shown, g in zip(_AUGMENTED, _GAMMAS, strict=True)}
    plots.plot_cdf(replace(results, policies=policies), ax, order=_ORDER)


def report(results: Mapping[str, Results]) -> Report:
    gain = f"1 - mean(ECT)/mean(baseline), of OPT/ALG. The claim holds within {100 * _GAIN_TOLERANCE:g} points."
    rows = [list(map(Cell, claim)) for claim in claims(results)]
    return Report(
        title="Time Fairness in Online Knapsack Problems, reproduced",
        subtitle="; ".join(f"{name}: {len(one.optimum):,} episodes" for name, one in results.items()) + ".",
        table=ReportTable(("the paper's claim", "measured", "verdict"), rows),
        notes=list(dict.fromkeys(note for one in results.values() for note in one.notes)),
        terms=[
            ("better", gain),
            ("nearly 1-competitive", f"a mean ratio of at most {_NEARLY_ONE}."),
            ("the paper", "Lechowicz, Sengupta, Sun, Kamali and Hajiesmaili, ICLR 2024, arXiv:2305.13293."),
        ],
        sections=[_in_theory(), _without_predictions(results), _with_predictions(results)],
    )


def _in_theory() -> Section:
    bounds = Bounds(1, 5)
    augmented = "LA-ECT[0.33] at 2.5"
    curves: dict[str, ThresholdPolicy] = {
        "ZCL": ZCL(bounds),
        "ECT[0.66]": ECT(bounds, 0.66),
        "Stretched[0.66]": StretchedZCL(bounds, 0.66),
        augmented: LAECT(bounds, 0.33, 2.5),
    }
    figures = [
        Plot("prices", "Threshold curves", partial(plots.plot_prices, curves, order=[*_PLAIN, augmented])),
        Plot("pareto", "Fairness against the competitive ratio", _plot_pareto),
    ]
    return Section("In theory", "Both figures are for U/L = 5.", figures)


def _without_predictions(results: Mapping[str, Results]) -> Section:
    figures = [
        Plot(f"cdf-{place}", name, partial(plots.plot_cdf, one, names=_PLAIN, order=_ORDER))
        for place, (name, one) in enumerate(results.items(), 1)
    ]
    return Section("Without predictions", "The distribution of OPT/ALG over the episodes.", figures)


def _with_predictions(results: Mapping[str, Results]) -> Section:
    figures = []
    for place, (name, one) in enumerate(_augmented(results).items(), 1):
        for noise, target in itertools.product(_NOISES, TARGETS):
            slug = f"error-{place}-{target}-{noise:g}"
            title = f"{name}: {target} target, σ = {noise:g}"
            figures.append(Plot(slug, title, partial(_plot_error, one, target, noise)))
    return Section(
        "With predictions",
        "Every prediction here is an oracle's: the true price times 1 + N(0, σ²), clipped into the bounds. The "
        "critical target is the paper's d*, above which lies γ/2 of the optimum, so LA-ECT[1] stops near half "
        "of it. The best target is the best constant price in hindsight, which the authors' code uses.",
        figures,
    )
