"""Environments, policies and desks that are pickled in the middle of their episodes, and how they go on.

To record those of a release, install it and run `python under_way.py FILE`.
"""

import itertools
import lzma
import pickle
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np

import baselines
import okp_gym as okp

BOUNDS = (1, 500)
FIRST_RELEASE = Path(__file__).parent / "release-0.1.0"
HAS_JOBS = hasattr(okp, "ClusterJobs")  # From version 0.2 on, as is all else that asks this.


class Counting(type(gym.make("OnlineKnapsack-v0").unwrapped)):
    """A user's subclass, whose reward grows with every step and reset that it has seen."""

    calls = 0

    def reset(self, **arguments):
        self.calls += 1
        return super().reset(**arguments)

    def step(self, action):
        self.calls += 1
        obs, reward, *rest = super().step(action)
        return obs, reward * self.calls, *rest


def traces(jobs=False, **options):
    rng = np.random.default_rng(1)
    episodes = []
    for count in (5, 19, 11):
        weights = rng.integers(1, 5, count) / 4
        durations = rng.integers(1, 4, count) if jobs else 1
        times = {"arrivals": np.sort(rng.integers(0, 6, count)), "durations": durations} if jobs else {}
        episodes.append(okp.Instance(rng.uniform(1, 9, count) * weights * durations, weights, 2.0, **times))
    return okp.Traces(episodes, BOUNDS, **options)


def predictor():
    return baselines.load_predictor(FIRST_RELEASE / "predictor-best.json")


def recipes():
    """Each has an id, the environment's arguments and a wrapper."""
    items = okp.PowerLaw(9, max_weight=0.5)
    sources = {
        "drifting": okp.Drifting(4, max_weight=0.5),
        "cloud": okp.CloudJobs(6),
        "cloud, odd": okp.CloudJobs(5),
        "rising": okp.NonDecreasing(steps=3, batch=2),
        "rising to a peak": okp.NonDecreasing(steps=3, batch=2, peak=100),
        "power law": items,
        "shuffled traces": traces(shuffle=True),
        "replayed traces": traces(replay=True),
    }
    wrappers = {
        "enforced": lambda env: okp.CTIFPenalty(env, 0.6, price=3.0, enforce=True),
        "shield": lambda env: okp.Shield(env, alpha=0.3),
        "predicted shield": lambda env: okp.Shield(env, alpha=0.3, price=predictor()),
        "both": lambda env: okp.CTIFPenalty(okp.Shield(env), 0.5),
    }
    arguments = {"hidden": {"reveal_horizon": False}, "rendered": {"render_mode": "ansi"}}
    if HAS_JOBS:
        wrappers |= {"exact shield": lambda env: okp.Shield(env, max_weight=0.5), "margin": okp.MarginReward}
        arguments |= {"float32": {"dtype": "float32"}, "truncated": {"max_episode_steps": 3}}
        for name, source in {"cluster": okp.ClusterJobs(60), "traces of jobs": traces(jobs=True)}.items():
            yield name, "OnlineKnapsackDepartures-v0", {"source": source}, penalised
    for name, source in sources.items():
        yield name, "OnlineKnapsack-v0", {"source": source}, penalised
    for name, wrapper in wrappers.items():
        yield name, "OnlineKnapsack-v0", {"source": items}, wrapper
    for name, given in arguments.items():
        yield name, "OnlineKnapsack-v0", {"source": items, **given}, penalised


def penalised(env):
    return okp.CTIFPenalty(env, 0.5)


def environments():
    own = okp.Instance([10, 4, 3], [0.5, 0.2, 0.1])
    moments = {"at its start": 0, "later": 23, "just after an end": 3, "in an episode of its own": 1}
    for (name, id, arguments, wrapper), (moment, steps) in itertools.product(recipes(), moments.items()):
        is_own = moment.endswith(("own", "end"))
        if is_own and "Departures" in id:
            continue
        forms = {"single": gym.make(id, **arguments), "vector": gym.make_vec(id, 2, **arguments)}
        forms["same step"] = gym.make_vec(id, 2, autoreset_mode="SameStep", **arguments)
        for form, bare in forms.items():
            env = wrapper(bare)
            env.reset(seed=3, options={"instance": own} if is_own else None)
            stepped(env, steps)
            yield f"{name}, {form}, {moment}", env
    subclass = Counting(okp.PowerLaw(9))
    subclass.reset(seed=3)
    stepped(subclass, 4)
    yield "subclass", subclass


def stepped(env, steps):
    totals = []
    for step in range(steps):
        action = int(step % 3 > 0)
        obs, reward, terminated, truncated, info = env.step(action if isinstance(env, gym.Env) else [1, action])
        totals.append([np.sum(part, dtype=float) for part in (obs, reward, info["value"], info["action_mask"])])
        if isinstance(env, gym.Env) and (terminated or truncated):
            env.reset()
    return totals


def policies():
    yield "ECT", baselines.ECT(BOUNDS, 0.5)
    yield "randomized", baselines.RandomizedZCL(BOUNDS, seed=1)
    yield "LA-ECT", baselines.LAECT(BOUNDS, 0.5, predictor())
    yield "enforced", baselines.UnderCTIF(baselines.ZCL(BOUNDS), BOUNDS, 0.5, enforce=True)
    yield "shielded", baselines.Shielded(baselines.ConstantPrice(BOUNDS, 90), BOUNDS, alpha=0.2)
    yield "predicted shield", baselines.Shielded(baselines.ZCL(BOUNDS), BOUNDS, alpha=0.3, price=predictor())
    for kind in ("bare", "fair", "shielded"):
        yield f"agent, {kind}", baselines.load_agent(FIRST_RELEASE / f"agent-{kind}.json")


class Playing:
    """A policy in a loop that never passes its state back."""

    def __init__(self, policy):
        self.policy = policy
        self.offers = 0
        self.used = 0.0

    def offer(self, value, weight):
        level = np.log(value / weight) / np.log(BOUNDS[1])
        action, _ = self.policy.predict(np.array([level, weight, self.used, self.offers / 1000]))
        self.used += weight * action
        self.offers += 1
        return action, 0.0


def desks():
    history = [okp.PowerLaw(60).sample(np.random.default_rng(5))]
    for name, policy in policies():
        yield f"desk, {name}", okp.Admission(policy, horizon=800, history=history, seed=1)
    for name, policy in policies():
        if name not in ("LA-ECT", "predicted shield"):  # Such a loop has no history for their predictor.
            yield f"policy, {name}", Playing(policy)
    if HAS_JOBS:
        desk = okp.Admission(baselines.ZCL(BOUNDS), 0.02)
        desk.takes_jobs = True
        yield "desk of jobs", desk


def offered(desk, offers):
    answers = []
    for _ in range(offers):
        density = BOUNDS[1] ** (desk.offers * 0.618 % 1)
        if hasattr(desk, "takes_jobs"):
            accepted, price, *_ = desk.offer(density * 0.001 * 30, 0.001, time=desk.offers, duration=30)
        else:
            accepted, price, *_ = desk.offer(density * 0.001, 0.001)
        answers.append([float(accepted), min(price or 0.0, BOUNDS[1])])
    return answers


def go_on(thing, hundreds):
    """Sums of what it answers, over each hundred steps."""
    advance = offered if hasattr(thing, "offer") else stepped
    return [np.sum(advance(thing, 100), axis=0).tolist() for _ in range(hundreds)]


def record(file):
    things = dict(environments())
    for name, desk in desks():
        offered(desk, 150)
        things[name] = desk
    # 700 steps outlast the 64 episodes that a vector environment draws ahead.
    recorded = {name: (pickle.dumps(thing), go_on(thing, 7)) for name, thing in things.items()}
    Path(file).write_bytes(lzma.compress(pickle.dumps(recorded)))


if __name__ == "__main__":
    import under_way  # Pickles name this module's classes, and the tests know it by this name.

    under_way.record(sys.argv[1])
