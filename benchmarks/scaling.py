"""How time and memory grow, each size in a process of its own. Usage: python benchmarks/scaling.py"""

import multiprocessing
import resource
from collections.abc import Iterator

from measuring import print_table, seconds

import okp_gym as okp
from baselines import ZCL


def measure(items: int, episodes: int) -> tuple[float, float, float]:
    """Seconds to generate, solve and evaluate; and the process's peak megabytes before and after."""

    def run(items: int, episodes: int) -> None:
        assert okp.evaluate({"ZCL": ZCL((1, 500))}, okp.PowerLaw(items), episodes).optimal.all()

    def peak() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    run(100, 2)
    before = peak()
    return min(seconds(lambda: run(items, episodes)) for _ in range(3)), before, peak()


def rows() -> Iterator[tuple[str, ...]]:
    for sizes in ([(10**6, 1), (10**7, 1)], [(500, 10**4), (500, 10**5)]):
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            small, large = pool.starmap(measure, sizes, chunksize=1)
        for (items, episodes), (time, before, peak) in zip(sizes, (small, large), strict=True):
            growth = f"{time / small[0]:.1f}x time, {peak / small[2]:.1f}x memory" if time != small[0] else ""
            yield f"{episodes:,} × {items:,}", f"{time:.2f} s", f"{peak:.0f} MB ({before:.0f} at rest)", growth


if __name__ == "__main__":
    print_table(("episodes × items", "time", "peak memory", "growth"), rows())
