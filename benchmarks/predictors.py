"""Whether a fitted predictor beats its simple rivals. Usage: python benchmarks/predictors.py [DATA_FOLDER]

A predictor is fitted to the earlier episodes, which are then its history, and judged on the later ones. For the target
`best`, a cell is LA-ECT[1]'s mean OPT/ALG. For `critical`, it is the mean of |ln(told/true)| at γ = 0.66. The fitted
predictor's and its constant's are the medians of three seeds.
"""

import statistics
from collections.abc import Iterable, Iterator

import numpy as np
from measuring import has_data, print_table, seconds
from training_runs import CLOUD10, CLOUD50, DRIFTING, HOTEL_WEEKS, SEEDS, TOKENS, Row, mean_of, played, where

import okp_gym as okp
from baselines import LAECT, Hindsight, RecentPredictor
from okp_gym.evaluation.results.policy_results import PolicyResults
from okp_gym.policies import HISTORY, Predictor
from train import fit_predictor
from train.experiments.predictor_trial import log_error
from train.inputs.data import Data

GAMMAS = {"best": 1.0, "critical": 0.66}
TIMED_EPISODES = 500


def jump(before: str, after: str) -> Data:
    """The training episodes of one cloud set, and then the test episodes of the other, whose prices differ fivefold."""
    earlier = okp.tasks[before].train
    traces = okp.Traces([*earlier, *okp.tasks[after].test], okp.tasks[CLOUD50].bounds)
    return Data.selected(traces, f"{len(earlier)}:", after)


def data_sets() -> Iterator[tuple[str, Data]]:
    names = [DRIFTING, *([HOTEL_WEEKS] if has_data() else []), TOKENS, CLOUD10, CLOUD50]
    yield from ((name, where(name)[0]) for name in names)
    yield "Cloud10, then Cloud50", jump(CLOUD10, CLOUD50)
    yield "Cloud50, then Cloud10", jump(CLOUD50, CLOUD10)


def row(name: str, data: Data, target: str) -> Row:
    gamma = GAMMAS[target]
    fitted = [fit_predictor(data.training_source, target, seed=seed) for seed in SEEDS]
    oracle = played(LAECT(data.bounds, gamma, Hindsight(target)), data)

    def median_run(predictions: Iterable[float | Predictor]) -> PolicyResults:
        runs = [played(LAECT(data.bounds, gamma, told), data) for told in predictions]
        runs.sort(key=lambda run: run.ratios.mean() if target == "best" else log_error(run, oracle))
        return runs[len(runs) // 2]

    constants = [one.constant(gamma) for one in fitted]
    runs = list(map(median_run, (constants, [RecentPredictor(data.bounds, target)], fitted)))
    cells = [mean_of(run.ratios) if target == "best" else f"{log_error(run, oracle):.3f}" for run in runs]
    return name, *cells, runs[-1].claims.method


def milliseconds(predictor: Predictor) -> str:
    """The time for each new episode of 500 items, with solving it, once the history is full."""
    rng = np.random.default_rng(0)
    drawn = [okp.PowerLaw(500).sample(rng) for _ in range(HISTORY + TIMED_EPISODES)]
    episodes = [okp.Instance(one.values, one.weights, context=rng.normal(size=2)) for one in drawn]
    times = [
        seconds(lambda place=place: predictor(episodes[max(place - HISTORY, 0) : place], episodes[place].context, 1.0))
        for place in range(len(episodes))
    ]
    return f"{1000 * statistics.mean(times[HISTORY:]):.1f} ms"


def timings() -> Iterator[Row]:
    source = okp.Drifting()
    for target in GAMMAS:
        yield target, *map(milliseconds, (RecentPredictor(source.bounds, target), fit_predictor(source, target)))


if __name__ == "__main__":
    sets = list(data_sets())
    for target in GAMMAS:
        header = (f"target: {target}", "constant", "recent past", "fitted", "what did its work")
        print_table(header, (row(name, data, target) for name, data in sets))
    print_table(("a prediction takes", "recent past", "fitted"), timings())
