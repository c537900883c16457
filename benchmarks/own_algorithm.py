"""A user's learning-augmented algorithm in `evaluate`, beside their own loop, on `values10`.

Usage: python benchmarks/own_algorithm.py [DATA_FOLDER]

The predictor looks up an answer that is ready, so its own time counts on neither side.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from measuring import has_data, print_table, side_by_side, whole_log, without_clock

import okp_gym as okp
from baselines import AugmentedPolicy

GAMMA = 0.66
TASK = "okp/Cloud10-v0"
_, HIGH = okp.tasks[TASK].bounds


def formula(utilization: float, prediction: float) -> float:
    return prediction * math.pow(HIGH / prediction, max(utilization - GAMMA, 0) / (1 - GAMMA))


class OnArrays(AugmentedPolicy):
    def curve(self, utilization: Any, prediction: Any) -> Any:
        return prediction * (HIGH / prediction) ** (np.maximum(utilization - GAMMA, 0) / (1 - GAMMA))

    def window(self, prediction: float) -> tuple[float, float]:
        return 0, GAMMA


class OnNumbers(OnArrays):
    def curve(self, utilization: float, prediction: float) -> float:
        return formula(utilization, prediction)


def rows(traces: okp.Traces) -> Iterator[tuple[str, ...]]:
    after = {id(trace): okp.best_threshold(trace) for trace in traces}
    items = [list(zip(trace.values.tolist(), trace.weights.tolist(), strict=True)) for trace in traces]
    predictions = [1000.0, *after.values()][:-1]

    def predictor(history: Any, context: Any, gamma: float) -> float:
        return after[id(history[-1])] if history else predictions[0]

    def own_loop() -> list[float]:
        earned = []
        for episode, prediction in zip(items, predictions, strict=True):
            used = total = 0.0
            for value, weight in episode:
                if used + weight <= 1 + 1e-12 and value / weight >= formula(used, prediction):
                    used += weight
                    total += value
            earned.append(total)
        return earned

    for name, kind in (("a `curve` for arrays", OnArrays), ("a `curve` for single numbers", OnNumbers)):
        evaluate = partial(okp.evaluate, {name: kind(traces.bounds, GAMMA, predictor)}, traces)
        assert np.allclose(evaluate()[name].values, own_loop())
        # The first call after the Python loop finds nothing in the processor's caches; the second does.
        cold, warm, peer = side_by_side(evaluate, evaluate, own_loop, rounds=21)
        yield name, f"{1000 * warm:.1f} ms", f"{1000 * peer:.0f} ms", f"{peer / warm:.1f}x ({peer / cold:.1f}x cold)"


if __name__ == "__main__" and has_data():
    print_table(("the policy has", "`evaluate`", "a plain Python loop", "ratio"), rows(without_clock(whole_log(TASK))))
