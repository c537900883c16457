"""How time and memory grow, as the median of five new processes a size. Usage: python benchmarks/scaling.py"""

import multiprocessing
import resource
from collections.abc import Iterator

import numpy as np
from measuring import print_table, seconds

import okp_gym as okp
from baselines import ZCL


def measure(items: int, episodes: int) -> tuple[float, float, float]:
    """Seconds to generate, solve and evaluate, a first and a second time, and the process's peak megabytes."""

    def run(items: int, episodes: int, seed: int) -> None:
        assert okp.evaluate({"ZCL": ZCL((1, 500))}, okp.PowerLaw(items), episodes, seed).optimal.all()

    run(100, 2, 0)
    first, second = seconds(lambda: run(items, episodes, 0)), seconds(lambda: run(items, episodes, 1))
    return first, second, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def rows() -> Iterator[tuple[str, ...]]:
    for sizes in ([(10**6, 1), (10**7, 1)], [(500, 10**4), (500, 10**5)]):
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            runs = np.array(pool.starmap(measure, sizes * 5, chunksize=1))
        small, large = np.median(runs[::2], axis=0), np.median(runs[1::2], axis=0)
        for (items, episodes), measured in zip(sizes, (small, large), strict=True):
            texts = f"{measured[0]:.2f} s", f"{measured[1]:.2f} s", f"{measured[2]:.0f} MB"
            growth = [f" ({factor:.1f}x)" * (measured is large) for factor in large / small]
            yield f"{episodes:,} × {items:,}", *map(str.__add__, texts, growth)


if __name__ == "__main__":
    print_table(("episodes × items", "first run", "second run", "peak memory"), rows())
