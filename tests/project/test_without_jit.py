"""`NUMBA_DISABLE_JIT=1` is how one steps through a kernel in a debugger, so the kernels must run as plain Python."""

import json
import os
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest

import okp_gym as okp
from baselines import ZCL, under_wrappers

MODELS = {
    "OnlineKnapsack-v0": okp.PowerLaw(12, max_weight=0.2),
    "OnlineKnapsackDepartures-v0": okp.ClusterJobs(12),
    "OnlineKnapsackBookings-v0": okp.Airline(2, 50),
}


def played(name):
    """Numbers from every wrapper, single and vector, and from judging a policy under them."""
    drawn = [MODELS[name].sample(np.random.default_rng(seed)) for seed in range(2)]
    traces = okp.Traces(drawn, MODELS[name].bounds)
    numbers = []
    for env in (gym.make(name, source=traces), gym.make_vec(name, 2, source=traces)):
        env = okp.RecordRatio(okp.CTIFPenalty(okp.Shield(okp.RegretReward(env)), 0.9))
        env.reset(seed=0)
        for step in range(10):
            obs, reward, *_ = env.step(step % 2 if isinstance(env, gym.Env) else [step % 2, 0])
            numbers += [*np.ravel(obs), *np.ravel(reward)]
    envs = okp.CTIFPenalty(gym.make_vec(name, 2, source=MODELS[name]), 0.9)
    numbers += [*envs.reset(seed=0)[0].ravel(), *envs.step([1, 0])[0].ravel()]
    policy = ZCL(traces.bounds)
    results = okp.evaluate({"bare": policy, "wrapped": under_wrappers(policy, env)}, traces)
    return [float(number) for number in (*numbers, *results["bare"].ratios, *results["wrapped"].ratios)]


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_plain_python_gives_the_numbers_of_the_compiled_code(name):
    variables = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    ran = subprocess.run([sys.executable, __file__, name], env=variables, capture_output=True, text=True, check=False)
    assert ran.returncode == 0, ran.stderr
    assert json.loads(ran.stdout) == pytest.approx(played(name), abs=1e-9)


if __name__ == "__main__":
    print(json.dumps(played(sys.argv[1])))
