"""Vector environments that are pickled in the middle of their episodes, and how they go on.

To record those of a release, install it and run `python pickled_envs.py FILE`.
"""

import lzma
import pickle
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

import okp_gym as okp

SOURCES = {
    "drifting": okp.Drifting(4, max_weight=0.5),
    "cloud": okp.CloudJobs(6),
    "cloud, odd": okp.CloudJobs(5),
    "rising": okp.NonDecreasing(steps=3, batch=2),
    "rising to a peak": okp.NonDecreasing(steps=3, batch=2, peak=100),
    "power law": okp.PowerLaw(5),
}


def play(envs, steps):
    """Sums of the observations and the rewards, over each hundred steps."""
    seen = [envs.step([1, step % 2]) for step in range(steps)]
    totals = [np.append(obs.sum(axis=1), rewards) for obs, rewards, *_ in seen]
    return [np.sum(totals[first : first + 100], axis=0).tolist() for first in range(0, steps, 100)]


def under_way():
    for name, source in SOURCES.items():
        own = okp.Instance([10, 4, 3], [0.5, 0.2, 0.1])
        for moment, steps in {"at its start": 0, "later": 23, "in an episode of its own": 1}.items():
            envs = okp.CTIFPenalty(gym.make_vec("OnlineKnapsack-v0", 2, source=source), 0.5)
            envs.reset(seed=3, options={"instance": own} if "own" in moment else None)
            play(envs, steps)
            yield f"{name}, {moment}", envs


if __name__ == "__main__":
    # 700 steps outlast the 64 episodes that were drawn ahead.
    recorded = {name: (pickle.dumps(envs), play(envs, 700)) for name, envs in under_way()}
    Path(sys.argv[1]).write_bytes(lzma.compress(pickle.dumps(recorded)))
