"""What `price="tuned"` costs as episodes of jobs grow. Usage: python benchmarks/tuned_price.py"""

from collections.abc import Iterator

import gymnasium as gym
from measuring import print_table, seconds

import okp_gym as okp


def seconds_to_wrap(jobs: int) -> float:
    env = gym.make("OnlineKnapsackDepartures-v0", source=okp.ClusterJobs(jobs))
    return seconds(lambda: okp.CTIFPenalty(env, 0.5, price="tuned"))


def rows() -> Iterator[tuple[str, ...]]:
    seconds_to_wrap(3000)  # These two compile.
    seconds_to_wrap(300)
    for jobs in (200, 500, 2000, 3000, 5000):
        few = seconds_to_wrap(jobs)
        many = seconds_to_wrap(10 * jobs)
        yield f"{jobs:,}", f"{few:.2f} s", f"{many:.2f} s", f"{many / few:.1f}x"


if __name__ == "__main__":
    print_table(("jobs an episode", "time", "with ten times the jobs", "ratio"), rows())
