"""What a fair window has to cost on the default source. Usage: python benchmarks/fair_optimum.py

For each length α, the Bellman policy with one price on [0, α] plays the same 2,000 episodes as ECT.
"""

import time
from collections.abc import Iterator

from measuring import print_table

import okp_gym as okp
from baselines import ECT, Bellman

ALPHAS = (0, 0.33, 0.5, 0.66, 0.9, 1)
EPISODES = 2000
SEED = 2024
HEADER = ("α", "price", "expected value", "Bellman's mean OPT/ALG", "ECT's mean OPT/ALG", "seconds to build")


def rows(source: okp.PowerLaw) -> Iterator[tuple[str, ...]]:
    Bellman(source)  # Compiling is left out of the times.
    for alpha in ALPHAS:
        start = time.perf_counter()
        bellman = Bellman(source, alpha)
        seconds = time.perf_counter() - start
        results = okp.evaluate({"Bellman": bellman, "ECT": ECT(bellman.bounds, alpha)}, source, EPISODES, SEED)
        price = "–" if bellman.price is None else f"{bellman.price:.2f}"
        means = (f"{one.ratios.mean():.3f}" for one in results.values())
        yield f"{alpha:g}", price, f"{bellman.expected_value:.2f}", *means, f"{seconds:.1f}"


if __name__ == "__main__":
    print_table(HEADER, rows(okp.PowerLaw()))
