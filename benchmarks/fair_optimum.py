"""What a fair window has to cost on the default source. Usage: python benchmarks/fair_optimum.py

For each length α, the Bellman policy with one price on [0, α] and ECT play the test episodes of the task PowerLaw.
"""

import time
from collections.abc import Iterator

from measuring import print_table

import okp_gym as okp
from baselines import ECT, Bellman
from okp_gym.suite import Task

ALPHAS = (0, 0.33, 0.5, 0.66, 0.9, 1)
HEADER = ("α", "price", "expected value", "Bellman's mean OPT/ALG", "ECT's mean OPT/ALG", "seconds to build")


def rows(task: Task) -> Iterator[tuple[str, ...]]:
    source = task.train
    Bellman(source)  # Compiling is left out of the times.
    for alpha in ALPHAS:
        start = time.perf_counter()
        bellman = Bellman(source, alpha)
        seconds = time.perf_counter() - start
        results = task.evaluate({"Bellman": bellman, "ECT": ECT(bellman.bounds, alpha)})
        price = "–" if bellman.price is None else f"{bellman.price:.2f}"
        means = (f"{one.ratios.mean():.3f}" for one in results.values())
        yield f"{alpha:g}", price, f"{bellman.expected_value:.2f}", *means, f"{seconds:.1f}"


if __name__ == "__main__":
    print_table(HEADER, rows(okp.tasks["okp/PowerLaw-v0"]))
