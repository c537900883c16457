"""The experiments of Lechowicz et al., and their claims beside what is measured."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from baselines import ECT, LAECT, ZCL, Hindsight, RandomizedZCL, StretchedZCL, ThresholdPolicy, theory
from baselines.oracles import TARGETS
from okp_gym import Bounds, Results, evaluate, plots
from okp_gym.arrays import Bools
from okp_gym.policies import Policy
from okp_gym.sources.protocol import Source
from train.report.page import Plot, Report, Section
from train.report.tables import Cell, Table, number

SPREADS = (100, 500, 2500)
_GAMMAS, _NOISES = (0.33, 0.66, 1.0), (0.0, 0.5, 1.0)
_PLAIN = ("ZCL", "ECT[0.33]", "ECT[0.66]", "Stretched[0.66]", "Randomized ZCL")
_AUGMENTED = tuple(f"LA-ECT[{gamma:g}] oracle" for gamma in _GAMMAS)
_ORDER = (*_PLAIN, *_AUGMENTED)
_CLAIMED_GAIN, _GAIN_TOLERANCE, _NEARLY_ONE = 0.209, 0.03, 1.1


class Claim(NamedTuple):
    claim: str
    measured: str
    verdict: str


class Setting(NamedTuple):
    """One source of episodes. Predictions are tried on those that are `augmented`."""

    source: Source
    episodes: int
    augmented: bool


def run(settings: Mapping[str, Setting], seed: int, on_progress: Callable[[float], None]) -> dict[str, Results]:
    results = {}
    for place, (name, (source, episodes, augmented)) in enumerate(settings.items()):
        bounds = Bounds.of(source.bounds)
        plain = (ZCL(bounds), ECT(bounds, 0.33), ECT(bounds, 0.66), StretchedZCL(bounds, 0.66), RandomizedZCL(bounds))
        policies: dict[str, Policy] = dict(zip(_PLAIN, plain, strict=True))
        for target, noise in _errors() if augmented else ():
            policies |= {_name(g, target, noise): LAECT(bounds, g, Hindsight(target, noise)) for g in _GAMMAS}

        def advance(done: float, place: int = place) -> None:
            on_progress((place + done) / len(settings))

        results[name] = evaluate(policies, source, episodes, seed, on_progress=advance)
    return results


def _errors() -> list[tuple[str, float]]:
    return [(target, noise) for target in TARGETS for noise in _NOISES]


def _name(gamma: float, target: str, noise: float) -> str:
    return f"LA-ECT[{gamma:g}] oracle {target} σ={noise:g}"


def _augmented(results: Mapping[str, Results]) -> dict[str, Results]:
    return {name: one for name, one in results.items() if len(one) > len(_PLAIN)}


def claims(results: Mapping[str, Results]) -> Iterator[Claim]:
    def means(policy: str, among: Mapping[str, Results] = results) -> np.ndarray:
        return np.array([one[policy].ratios.mean() for one in among.values()])

    def listed(numbers: Iterable[float], form: str = ".2f") -> str:
        return ", ".join(number(float(x), form).text for x in numbers)

    def verdict(holds: Bools) -> str:
        return "holds" if np.all(holds) else "holds in part" if np.any(holds) else "does not hold"

    gains = 1 - means("ECT[0.66]") / means("Stretched[0.66]")
    close = abs(gains.mean() - _CLAIMED_GAIN) <= _GAIN_TOLERANCE
    yield Claim(
        "ECT[0.66] is 20.9% better than the stretched baseline",
        f"{gains.mean():.1%} better" + f" ({listed(gains, '.1%')})" * (len(gains) > 1),
        "holds" if close else "does not hold" + ": better, but by another margin" * bool(gains.mean() > 0),
    )
    shares = {p: [r[p].earnings.sum() / r.optimum.sum() for r in results.values()] for p in ("Randomized ZCL", "ZCL")}
    yield Claim(
        "Randomized ZCL is poor in practice",
        f"mean ratio {listed(means('Randomized ZCL'))} against ZCL's {listed(means('ZCL'))}; "
        f"share of the optimum {listed(shares['Randomized ZCL'], '.0%')} against {listed(shares['ZCL'], '.0%')}",
        verdict(means("Randomized ZCL") > means("ZCL")),
    )
    among, told = (_augmented(results), {"critical": "d*, as the paper defines it", "best": "the best constant price"})
    for target in TARGETS:
        exact = means(_name(1, target, 0), among)
        yield Claim(
            f"LA-ECT[1] is nearly 1-competitive, given {told[target]}",
            f"mean ratio {listed(exact, '.3f')}",
            verdict(exact <= _NEARLY_ONE),
        )
    for target in TARGETS:
        ours = np.array([means(_name(0.33, target, noise), among) for noise in _NOISES])
        zcl, ect = means("ZCL", among), means("ECT[0.33]", among)
        yield Claim(
            f"LA-ECT[0.33] is ahead of ZCL and ECT on average at every error, given {told[target]}",
            f"{'; '.join(map(listed, ours.T))} at σ = 0, 0.5, 1, "
            f"against ZCL's {listed(zcl)} and ECT[0.33]'s {listed(ect)}",
            verdict(ours < np.minimum(zcl, ect)),
        )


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
    bounds = Bounds(1, 5)
    curves: dict[str, ThresholdPolicy] = {
        "ZCL": ZCL(bounds),
        "ECT[0.66]": ECT(bounds, 0.66),
        "Stretched[0.66]": StretchedZCL(bounds, 0.66),
    }
    curves["LA-ECT[0.33] at 2.5"] = LAECT(bounds, 0.33, 2.5)
    in_theory = [
        Plot("prices", "Threshold curves", partial(plots.plot_prices, curves, order=[*_PLAIN, *list(curves)[-1:]])),
        Plot("pareto", "Fairness against the competitive ratio", _plot_pareto),
    ]
    plain = [
        Plot(f"cdf-{i}", name, partial(plots.plot_cdf, one, names=_PLAIN, order=_ORDER))
        for i, (name, one) in enumerate(results.items(), 1)
    ]
    augmented = [
        Plot(
            f"error-{i}-{target}-{noise:g}",
            f"{name}: {target} target, σ = {noise:g}",
            partial(_plot_error, one, target, noise),
        )
        for i, (name, one) in enumerate(_augmented(results).items(), 1)
        for noise in _NOISES
        for target in TARGETS
    ]
    return Report(
        "Time Fairness in Online Knapsack Problems, reproduced",
        "; ".join(f"{name}: {len(one.optimum):,} episodes" for name, one in results.items()) + ".",
        Table(("the paper's claim", "measured", "verdict"), [list(map(Cell, claim)) for claim in claims(results)]),
        list(dict.fromkeys(note for one in results.values() for note in one.notes)),
        [
            (
                "better",
                f"1 - mean(ECT)/mean(baseline), of OPT/ALG. The claim holds within {100 * _GAIN_TOLERANCE:g} points.",
            ),
            ("nearly 1-competitive", f"a mean ratio of at most {_NEARLY_ONE}."),
            ("the paper", "Lechowicz, Sengupta, Sun, Kamali and Hajiesmaili, ICLR 2024, arXiv:2305.13293."),
        ],
        [
            Section("In theory", "Both figures are for U/L = 5.", in_theory),
            Section("Without predictions", "The distribution of OPT/ALG over the episodes.", plain),
            Section(
                "With predictions",
                "Every prediction here is an oracle's: the true price times 1 + N(0, σ²), clipped into the bounds. The "
                "critical target is the paper's d*, above which lies γ/2 of the optimum, so LA-ECT[1] stops near half "
                "of it. The best target is the best constant price in hindsight, which the authors' code uses.",
                augmented,
            ),
        ],
    )
