"""What a release offered, and what its stored files decided.

`test_releases.py` takes the same observations of today's code. To record a new release, install it and run
`python release.py FOLDER`. Never change a folder that has been recorded.
"""

import importlib
import inspect
import json
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import typer

import baselines
import okp_gym as okp
from train.cli import app

PUBLIC = ("okp_gym", "okp_gym.plots", "okp_gym.sb3", "baselines", "baselines.theory", "train")
BOUNDS, SOURCE = (1, 500), okp.PowerLaw(100)
JOBS, DRIFTING = okp.ClusterJobs(150), okp.Drifting(100)
AGENTS = {
    "bare": "",
    "fair": "--alpha 0.5 --enforce --no-horizon",
    "shielded": "--shield --alpha 0.33",
}
JOB_AGENTS = {"bare": "", "fair": "--alpha 0.5"}
BOOKING_AGENTS = {"bare": "", "fair": "--alpha 0.5 --enforce", "shielded": "--shield"}
# Runs that have taken a few steps of RL, to be resumed.
RUNS = {
    "alone": "--source powerlaw:items=100 --no-warm-start",
    "fair": "--source powerlaw:items=100 --alpha 0.5",
    "dqn": "--source powerlaw:items=100 --no-warm-start --algo dqn",
    "flights": "--source airline:spokes=2,periods=50 --no-warm-start",
    "hindsight": "--source powerlaw:items=100 --algo hindsight",
}
HINDSIGHT_AGENTS = {"bare": "", "fair": "--alpha 0.5", "shielded": "--shield"}
MODELS = {
    "items": ("OnlineKnapsack-v0", okp.PowerLaw(30, max_weight=0.2), "powerlaw:items=30,max_weight=0.2"),
    "jobs": ("OnlineKnapsackDepartures-v0", okp.ClusterJobs(30), "cluster:items=30"),
    "flights": ("OnlineKnapsackBookings-v0", okp.Airline(2, 50), "airline:spokes=2,periods=50"),
}
LATER_KEYS = {"cost", "_cost"}  # Of `info`. The first recordings of wrappers lack them.
GRID = """sources = ["drifting:items=30"]
policies = ["zcl", "pacing", "agent:steps=0,warm_start=false"]
seeds = [0, 1]
episodes = 5
"""


def parameters(function):
    """[name, kind, default] for each parameter, with the default's repr or None."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(name, subject, inherited):
    """The public attributes of a class or an object, with the parameters of those that are functions."""
    own = {*dir(subject), *getattr(subject, "__dataclass_fields__", ())}
    kind = subject if inspect.isclass(subject) else type(subject)
    for member in sorted(member for member in own if not member.startswith("_")):
        found = inspect.getattr_static(kind, member, None)
        function = getattr(found, "__func__", found)
        if not inspect.isfunction(function):
            yield f"{name}.{member}", None
        elif inherited or function.__module__.startswith(("okp_gym", "baselines")):
            yield f"{name}.{member}", parameters(function)


def returned_objects():
    """Users hold these, although their classes are not exported."""
    zcl = baselines.ZCL(BOUNDS)
    results, audit = okp.evaluate({"it": zcl}, SOURCE, 2), okp.audit(zcl, SOURCE, 0.5)
    env, envs = gym.make("OnlineKnapsack-v0"), gym.make_vec("OnlineKnapsack-v0", 2)
    return {
        "env": env,
        "envs": envs,
        "Shield(env)": okp.Shield(env),
        "Shield(envs)": okp.Shield(envs),
        "CTIFPenalty(env)": okp.CTIFPenalty(env, 0.5),
        "CTIFPenalty(envs)": okp.CTIFPenalty(envs, 0.5),
        "Shielded()": baselines.Shielded(zcl, BOUNDS),
        "UnderCTIF()": baselines.UnderCTIF(zcl, BOUNDS, 0.5),
        "Admission()": okp.Admission(zcl),
        "Traces()": okp.Traces([audit.witness.accepted.instance]),
        "decision": okp.Admission(zcl).offer(1, 0.1),
        "solution": okp.solve(audit.witness.accepted.instance),
        "policy results": results["it"],
        "claims": results["it"].claims,
        "estimate": results.difference("it", "it"),
        "window": zcl.fair_window,
        "audit": audit,
        "witness": audit.witness,
        "situation": audit.witness.accepted,
        "stress": okp.stress(zcl, BOUNDS, rounds=0),
        "jobs env": gym.make("OnlineKnapsackDepartures-v0"),
        "jobs envs": gym.make_vec("OnlineKnapsackDepartures-v0", 2),
        "MarginReward(env)": okp.MarginReward(env, 5),
        "MarginReward(envs)": okp.MarginReward(envs, 5),
        "evidence": results["it"].evidence,
        "bookings env": gym.make("OnlineKnapsackBookings-v0"),
        "bookings envs": gym.make_vec("OnlineKnapsackBookings-v0", 2),
        "Shield(bookings env)": okp.Shield(gym.make("OnlineKnapsackBookings-v0")),
        "Shield(bookings envs)": okp.Shield(gym.make_vec("OnlineKnapsackBookings-v0", 2)),
        "Shielded(limits)": baselines.Shielded(baselines.ZCL(JOBS.bounds), JOBS.bounds, limits=okp.Limits.of(JOBS)),
        "PrimalDual()": baselines.PrimalDual(JOBS.bounds, okp.Limits.of(JOBS)),
        "Limits()": okp.Limits.of(JOBS),
        "RegretReward(env)": okp.RegretReward(env),
        "RegretReward(envs)": okp.RegretReward(envs),
        "RecordRatio(env)": okp.RecordRatio(env),
        "RecordRatio(envs)": okp.RecordRatio(envs),
        "under_wrappers(CTIFPenalty)": baselines.under_wrappers(zcl, okp.CTIFPenalty(env, 0.5)),
        "under_wrappers(Shield)": baselines.under_wrappers(zcl, okp.Shield(env)),
        "under_wrappers(transform)": baselines.under_wrappers(zcl, squared(env)),
        "agent": baselines.load_agent(Path(__file__).parent / "formats" / "v1" / "agent.json"),
    }


def signatures(inherited=False):
    """With `inherited`, also the methods that come from other libraries' classes."""
    found = {}
    for module in map(importlib.import_module, PUBLIC):
        for name in getattr(module, "__all__", ()):
            subject, name = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isclass(subject):
                found[name] = parameters(subject.__init__)
                found.update(members(name, subject, inherited))
            elif callable(subject):
                found[name] = parameters(subject)
    for name, subject in returned_objects().items():
        found.update(members(name, subject, inherited))
        if name.endswith(("env", "envs")):
            found[name] = parameters(type(subject).__init__)
    return found


def flags(command=None, path="okp"):
    """Each option of each command: how many values it takes, and whether it must be given."""
    command = command or typer.main.get_command(app)
    found = {
        f"{path} {flag}": [0 if getattr(option, "is_flag", False) else option.nargs, option.required]
        for option in command.params
        for flag in (*option.opts, *option.secondary_opts)
    }
    for name, inner in getattr(command, "commands", {}).items():
        found |= flags(inner, f"{path} {name}")
    return found


def policies():
    price = baselines.ConstantPrice(BOUNDS, 6)
    return {
        "zcl": baselines.ZCL(BOUNDS),
        "ect": baselines.ECT(BOUNDS, 0.5),
        "stretched": baselines.StretchedZCL(BOUNDS, 0.5),
        "laect": baselines.LAECT(BOUNDS, 0.5, 6),
        "randomized": baselines.RandomizedZCL(BOUNDS, seed=1),
        "bellman": baselines.Bellman(SOURCE),
        "shielded": baselines.Shielded(price, BOUNDS),
        "shielded-window": baselines.Shielded(price, BOUNDS, alpha=0.33, price=6),
        "shielded-at-low": baselines.Shielded(price, BOUNDS, alpha=0.5),
    }


def stored_policies(folder):
    agents = {f"agent-{name}": baselines.load_agent(folder / f"agent-{name}.json") for name in AGENTS}
    return policies() | agents


def requests():
    instance = SOURCE.sample(np.random.default_rng(7))
    return list(zip((80 * instance.values).tolist(), (80 * instance.weights).tolist(), strict=True))


def episode(env, act):
    """Every observation and reward of one episode, and the value packed."""
    (obs, _), done, numbers = env.reset(seed=3), False, []
    while not done:
        obs, reward, done, _, info = env.step(act(obs))
        numbers += [*obs.tolist(), float(reward)]
    return [*numbers, info["value"]]


def from_specs(folder):
    specs = [gym.envs.registration.EnvSpec.from_json(text) for text in json.loads((folder / "specs.json").read_text())]
    specs.append(pickle.loads((folder / "spec.pickle").read_bytes()))
    found = {f"spec {i}": episode(gym.make(spec), lambda obs: int(obs[0] > 0.3))[-120:] for i, spec in enumerate(specs)}
    return found | {"vector": gym.make_vec(specs[0], 2).reset(seed=1)[0].ravel().tolist()}


def from_policies(folder):
    found = {}
    for name, policy in stored_policies(folder).items():
        found[name] = okp.evaluate({name: policy}, SOURCE, 12)[name].values.tolist()
        desk = okp.Admission.restore(folder / f"desk-{name}.json", policy)
        decisions = [desk.offer(*request) for request in requests()[30:60]]
        found[f"{name}: desk"] = [*answers(decisions), desk.value]
    return found


def from_predictors(folder):
    found = {}
    for target in ("critical", "best"):
        policy = baselines.LAECT(BOUNDS, 0.66, baselines.load_predictor(folder / f"predictor-{target}.json"))
        found[target] = okp.evaluate({target: policy}, okp.Drifting(100), 12)[target].values.tolist()
    return found


def from_results(folder):
    return {"pickled": pickle.loads((folder / "results.pickle").read_bytes()).summary()["mean"].tolist()}


def from_model(folder):
    from stable_baselines3 import PPO

    model = PPO.load(folder / "best_model.zip", device="cpu")
    return {"model": okp.evaluate({"it": model}, SOURCE, 12)["it"].values.tolist()}


def answers(decisions):
    return [min(float(x or 0), 1e9) for one in decisions for x in one]


def timed_policies(folder):
    """They read the time, and DRIFTING's episodes vary in length."""
    training = [DRIFTING.sample(np.random.default_rng(seed)) for seed in range(20)]
    pacing = baselines.tuned_pacing(training, BOUNDS)
    return {
        "pacing": pacing,
        "resolving": baselines.Resolving(training, BOUNDS),
        "exact-shield": baselines.Shielded(pacing, BOUNDS, max_weight=0.05),
        "agent-drifting": baselines.load_agent(folder / "run-drifting"),
    }


def from_timed_policies(folder):
    found = {}
    for name, policy in timed_policies(folder).items():
        found[name] = okp.evaluate({name: policy}, DRIFTING, 12)[name].values.tolist()
        desk = okp.Admission.restore(folder / f"desk-{name}.json", policy)
        found[f"{name}: desk"] = answers(desk.offer(*request) for request in requests()[30:60])
    return found


def job_policies(folder):
    agents = {f"job-agent-{name}": baselines.load_agent(folder / f"job-agent-{name}.json") for name in JOB_AGENTS}
    training = [JOBS.sample(np.random.default_rng(0))]
    return {"job-zcl": baselines.ZCL(JOBS.bounds), "job-curve": baselines.tuned_curve(training, JOBS.bounds)} | agents


def offer_jobs(desk, part):
    jobs = JOBS.sample(np.random.default_rng(7))
    columns = (column[part].tolist() for column in (jobs.values, jobs.weights, jobs.arrivals, jobs.durations))
    return [desk.offer(v, w, time=t, duration=d) for v, w, t, d in zip(*columns, strict=True)]


def from_jobs(folder):
    spec = gym.envs.registration.EnvSpec.from_json((folder / "job-spec.json").read_text())
    found = {"spec": episode(gym.make(spec), lambda obs: int(obs[0] > 0.3))[-120:]}
    for name, policy in job_policies(folder).items():
        played = okp.evaluate({name: policy}, JOBS, 4)[name]
        found[name] = [*played.values.tolist(), *played.unfairness.tolist(), *played.optimum.tolist()]
        desk = okp.Admission.restore(folder / f"desk-{name}.json", policy)
        found[f"{name}: desk"] = [*answers(offer_jobs(desk, slice(80, 120))), desk.value, desk.utilization]
    return found


def from_margins(folder):
    return {"margins": episode(okp.MarginReward(gym.make("OnlineKnapsack-v0", source=DRIFTING)), lambda _: 0)[-60:]}


def stays(on_grid):
    """Twelve episodes of stays that are booked ahead: whole nights in one hotel, or any times on two resources."""
    rng, episodes = np.random.default_rng(5), []
    for _ in range(12):
        booked, lead, nights = np.sort(rng.uniform(0, 20, 120)), rng.uniform(0, 6, 120), rng.uniform(1, 4, 120)
        weights, capacity = rng.integers(1, 3, (120, 2)), [12, 15]
        if on_grid:
            booked, lead, nights, weights, capacity = *np.floor((booked, lead, nights)), np.ones((120, 1)), [10]
        values = rng.uniform(10, 90, 120) * nights * weights.sum(axis=1)
        episodes.append(
            okp.Instance(values, weights, capacity, booked=booked, arrivals=booked + lead, durations=nights)
        )
    return okp.Traces(episodes)


def calendars():
    return {"flights": okp.Airline(2, 50), "nights": stays(True), "hours": stays(False), "jobs": JOBS}


def calendar_policies(folder, kind, source):
    bounds, limits = source.bounds, okp.Limits.of(source)
    training = [source.sample(np.random.default_rng(seed)) for seed in range(3)]
    curve = baselines.tuned_curve(training, bounds)
    found = {
        "curve": curve,
        "shielded": baselines.Shielded(curve, bounds, limits=limits),
        "primal-dual": baselines.PrimalDual(bounds, limits),
        "fair": baselines.UnderCTIF(curve, bounds, 0.5, enforce=True),
    }
    if kind == "flights":
        found["resolving"] = baselines.Resolving(training, bounds)
    found |= {file.stem: baselines.load_agent(file) for file in sorted(folder.glob(f"agent-{kind}-*.json"))}
    return {f"{kind}-{name}": policy for name, policy in found.items()}


def offer_requests(desk, source, part):
    asked = source.sample(np.random.default_rng(7))
    columns = {"time": asked.arrivals, "duration": asked.durations, "booked": asked.booked, "progress": asked.progress}
    decisions = []
    for i in range(len(asked))[part]:
        stated = {name: column[i].item() for name, column in columns.items() if column is not None}
        decisions.append(desk.offer(asked.values[i].item(), asked.weights[i].tolist(), **stated))
    return decisions


def from_bookings(folder):
    found = {}
    for kind, source in calendars().items():
        for name, policy in calendar_policies(folder, kind, source).items():
            played = okp.evaluate({name: policy}, source, 4)[name]
            found[name] = [*played.values.tolist(), *played.unfairness.tolist(), min(played.guarantee or 0, 1e9)]
            desk = okp.Admission.restore(folder / f"desk-{name}.json", policy)
            found[f"{name}: desk"] = [*answers(offer_requests(desk, source, slice(25, 90))), desk.value]
    return found


def from_pickles(folder):
    found = {}
    for name, (policy, source) in pickle.loads((folder / "policies.pickle").read_bytes()).items():
        found[name] = okp.evaluate({name: policy}, source, 3)[name].values.tolist()
    for i, env in enumerate(pickle.loads((folder / "envs.pickle").read_bytes())):
        found[f"env {i}"] = episode(env, lambda obs: int(obs[0] > 0.3))[-120:]
        found[f"its spec {i}"] = episode(gym.make(env.spec), lambda obs: int(obs[0] > 0.3))[-120:]
    return found


def record_bookings(folder, scratch, train):
    stays(True).save(scratch / "nights.csv")
    for kind, data in {
        "flights": "--source airline:spokes=2,periods=50",
        "nights": f"--traces {scratch}/nights.csv",
    }.items():
        for name, options in BOOKING_AGENTS.items():
            train("agent", *data.split(), "--steps", 0, *options.split(), "--out", scratch / kind / name)
            shutil.copy(scratch / kind / name / "agent.json", folder / f"agent-{kind}-{name}.json")
    for name, options in RUNS.items():
        train("agent", *options.split(), "--steps", 1, "--out", scratch / "runs" / name)
        ignored = shutil.ignore_patterns("tensorboard", "best*")
        shutil.copytree(scratch / "runs" / name, folder / f"resumable-{name}", ignore=ignored)
    pickled = {name: (policy, SOURCE) for name, policy in stored_policies(folder).items()}
    pickled["bellman"] = (baselines.Bellman(short := okp.PowerLaw(5, max_weight=0.5)), short)  # Its table is large.
    for kind, source in calendars().items():
        for name, policy in calendar_policies(folder, kind, source).items():
            desk = okp.Admission(policy, source.sample(np.random.default_rng(7)).capacity, horizon=120, seed=0)
            offer_requests(desk, source, slice(25))
            desk.save(folder / f"desk-{name}.json")
            if kind in ("flights", "jobs"):
                pickled[name] = (policy, source)
    (folder / "policies.pickle").write_bytes(pickle.dumps(pickled))
    envs = [
        okp.CTIFPenalty(okp.Shield(gym.make("OnlineKnapsack-v0", source=SOURCE)), 0.5, price=9, enforce=True),
        okp.MarginReward(okp.Shield(gym.make("OnlineKnapsackDepartures-v0", source=JOBS), ratio=60)),
        okp.CTIFPenalty(okp.Shield(gym.make("OnlineKnapsackBookings-v0", source=okp.Airline(2, 50))), 0.5),
        okp.MarginReward(okp.Shield(gym.make("OnlineKnapsackBookings-v0", source=okp.Traces(stays(True)[:2])))),
    ]
    (folder / "envs.pickle").write_bytes(pickle.dumps(envs))


def by_last_column(obs):
    return obs[:, -1] + obs[:, 0] > 0.5


def record_live_objects(folder):
    """Vector environments and desks in the middle of their work, and whatever else a user may hold."""
    trace = SOURCE.sample(np.random.default_rng(0))
    sources = [SOURCE, DRIFTING, okp.CloudJobs(100), okp.NonDecreasing(steps=3, batch=5)]
    sources += [okp.Traces([trace], BOUNDS, shuffle=shuffle) for shuffle in (False, True)]
    envs = [okp.Shield(gym.make_vec("OnlineKnapsack-v0", 2, source=source)) for source in sources]
    envs.append(okp.CTIFPenalty(gym.make_vec("OnlineKnapsackDepartures-v0", 2, source=JOBS), 0.5))
    envs.append(gym.make_vec("OnlineKnapsackBookings-v0", 2, source=okp.Airline(2, 50), render_mode="ansi"))
    for one in envs:
        one.reset(seed=0)
    function = baselines.under_wrappers(by_last_column, okp.CTIFPenalty(gym.make("OnlineKnapsack-v0"), 0.5))
    nights = stays(True)
    desks = []
    for policy, source in (
        (baselines.Shielded(baselines.LAECT(BOUNDS, 0.5, 6), BOUNDS, max_weight=0.05), SOURCE),
        (function, SOURCE),
        (baselines.PrimalDual(JOBS.bounds, okp.Limits.of(JOBS)), JOBS),
        (baselines.load_agent(folder / "agent-nights-shielded.json"), nights),
    ):
        desk = okp.Admission(policy, source.sample(np.random.default_rng(7)).capacity, horizon=120, seed=0)
        offer_requests(desk, source, slice(25))
        desks.append((desk, source))
    zcl = baselines.ZCL(BOUNDS)
    others = [okp.audit(zcl, SOURCE, 0.5, quick=True), okp.stress(zcl, BOUNDS, rounds=0), okp.solve(trace)]
    others.append(okp.evaluate({"it": baselines.ZCL(nights.bounds)}, nights, acceptance_maps=True))
    others += [baselines.load_predictor(folder / "predictor-best.json"), baselines.Hindsight()]
    (folder / "live.pickle").write_bytes(pickle.dumps((envs, desks, others)))


def from_live_objects(folder):
    envs, desks, (audit, stress, solution, results, predictor, _) = pickle.loads((folder / "live.pickle").read_bytes())
    found = {}
    for i, one in enumerate(envs):
        one.reset(seed=1)
        found[f"envs {i}"] = [one.step([1, step % 2])[0].sum() for step in range(120)]
    for i, (desk, source) in enumerate(desks):
        found[f"desk {i}"] = [*answers(offer_requests(desk, source, slice(25, 90))), desk.value]
    found["witness"] = list(audit.witness.replay(baselines.ZCL(BOUNDS)))
    return found | {"others": [stress.ratio, solution.value, *results["it"].values.tolist(), predictor()]}


def squared(env):
    return gym.wrappers.TransformObservation(env, np.square, env.observation_space)


STACKS = {
    "recipe": lambda env: okp.RecordRatio(okp.CTIFPenalty(okp.RegretReward(env), 0.6, price="tuned", enforce=True)),
    "penalty beneath": lambda env: okp.RegretReward(okp.CTIFPenalty(env, 0.5, 0.1, 0.002, straddle=True)),
    "shielded": lambda env: okp.RecordRatio(okp.MarginReward(okp.CTIFPenalty(okp.Shield(env, alpha=0.2), 1))),
}


class Redrawn:
    """A source of a user's own, whose episodes a vector environment must copy."""

    def __init__(self, source):
        self.source, self.bounds = source, source.bounds

    def sample(self, rng):
        return self.source.sample(rng)


def wrapped_envs():
    """Every wrapper in every model, single and vector."""
    for model, (name, source, _) in MODELS.items():
        for stack, wrap in STACKS.items():
            yield f"{model}, {stack}", wrap(gym.make(name, source=source))
            yield f"{model}, {stack}, next step", wrap(gym.make_vec(name, 2, source=source))
        options = {"source": Redrawn(source), "autoreset_mode": "SameStep", "dtype": "float32", "max_episode_steps": 25}
        yield f"{model}, same step", STACKS["recipe"](gym.make_vec(name, 2, **options))


def numbers_in(thing):
    if isinstance(thing, dict):
        thing = [thing[key] for key in sorted(thing.keys() - LATER_KEYS)]
    if isinstance(thing, tuple | list) or np.ndim(thing):
        return [number for part in thing for number in numbers_in(part)]
    return [min(float(thing or 0), 1e9)]


def stepped(env, steps):
    """For every ten steps, a weighted sum of all that they returned."""
    rng, sums = np.random.default_rng(steps), []
    for _ in range(steps):
        is_single = isinstance(env, gym.Env)
        result = env.step(int(rng.random() < 0.4) if is_single else rng.random(2) < 0.4)
        numbers = numbers_in(result)
        sums.append(np.dot(numbers, np.cos(np.arange(len(numbers))) + 2))
        if is_single and result[2]:
            env.reset()
    return np.reshape(sums, (-1, 10)).sum(axis=1).tolist()


def from_wrappers(folder):
    found = {}
    for name, env in wrapped_envs():
        found[name] = [*numbers_in(env.reset(seed=2)), *stepped(env, 120)]
    for name, env in pickle.loads((folder / "wrappers.pickle").read_bytes()).items():
        found[f"pickled: {name}"] = stepped(env, 80)
    for name, text in json.loads((folder / "wrapper-specs.json").read_text()).items():
        env = gym.make(gym.envs.registration.EnvSpec.from_json(text))
        found[f"spec: {name}"] = [*numbers_in(env.reset(seed=2)), *stepped(env, 60)]
    return found


def replayed_policies(folder):
    """What `under_wrappers` and hindsight learning give, each with its source."""
    found = {}
    for model, (name, source, _) in MODELS.items():
        envs = {stack: wrap(gym.make(name, source=source)) for stack, wrap in STACKS.items()}
        envs["shield"] = okp.Shield(gym.make(name, source=source))
        envs["squared"] = squared(squared(okp.CTIFPenalty(gym.make(name, source=source), 0.5)))
        envs["only squared"] = squared(gym.make(name, source=source))
        envs["counted"] = gym.make(name, source=source, horizon=40)
        for stack, env in envs.items():
            found[f"{model}-{stack}".replace(" ", "-")] = (baselines.under_wrappers(by_last_column, env), source)
        for kind in HINDSIGHT_AGENTS:
            agent = baselines.load_agent(folder / f"hindsight-{model}-{kind}.json")
            found[f"{model}-hindsight-{kind}"] = (agent, source)
    return found


def from_replayed_policies(folder):
    found = {}
    pickled = pickle.loads((folder / "replayed.pickle").read_bytes())
    for name, (policy, source) in replayed_policies(folder).items():
        old_policy, old_desk = pickled[name]
        results = okp.evaluate({"new": policy, "pickled": old_policy}, source, 3)
        for key in ("new", "pickled"):
            claims = results[key].claims
            stated = [claims.finite_weight_ratio, claims.window, claims.window_is_proven, claims.told.horizon]
            found[f"{name}: {key}"] = [*results[key].values.tolist(), *numbers_in(stated)]
        restored = okp.Admission.restore(folder / f"desk-replayed-{name}.json", policy)
        for key, desk in (("desk", restored), ("pickled desk", old_desk)):
            found[f"{name}: {key}"] = answers(offer_requests(desk, source, slice(12, 30)))
    return found


def fair_policies():
    for kind, source in calendars().items():
        bounds, limits = source.bounds, okp.Limits.of(source)
        price = baselines.ConstantPrice(bounds, 2 * bounds.low)
        yield f"{kind}-shielded", baselines.Shielded(price, bounds, alpha=0.5, limits=limits), source
        yield f"{kind}-primal-dual", baselines.PrimalDual(bounds, limits, alpha=0.5), source


def offer_and_change(desk, source, part):
    """Of the stays that are accepted, every third is released, and every third is changed to a dearer one."""
    asked, decisions = source.sample(np.random.default_rng(7)), []
    for i in range(len(asked))[part]:
        decisions += offer_requests(desk, source, slice(i, i + 1))
        if not decisions[-1].accepted or asked.booked is None:
            continue
        if i % 3 == 0:
            desk.release(decisions[-1].job)
        elif i % 3 == 1:
            times = {"time": asked.arrivals[i].item(), "duration": asked.durations[i].item()}
            value = asked.values[i].item() * 1.001
            decisions.append(desk.change(decisions[-1].job, value, asked.weights[i].tolist(), **times))
    return decisions


def from_fair_desks(folder):
    found = {}
    pickled = pickle.loads((folder / "fair-desks.pickle").read_bytes())
    for name, policy, source in fair_policies():
        restored = okp.Admission.restore(folder / f"desk-fair-{name}.json", policy)
        for key, desk in ((name, restored), (f"pickled: {name}", pickled[name])):
            found[key] = [*answers(offer_and_change(desk, source, slice(25, 70))), desk.value]
    return found


def record_wrappers(folder, scratch, train):
    envs = dict(wrapped_envs())
    specs = {name: env.spec.to_json() for name, env in envs.items() if isinstance(env, gym.Env)}
    (folder / "wrapper-specs.json").write_text(json.dumps(specs, indent=1))
    for env in envs.values():
        env.reset(seed=1)
        stepped(env, 10)
    (folder / "wrappers.pickle").write_bytes(pickle.dumps(envs))
    for model, (_, _, text) in MODELS.items():
        for kind, options in HINDSIGHT_AGENTS.items():
            out = scratch / "hindsight" / model / kind
            train("agent", "--source", text, "--algo", "hindsight", "--steps", 1, *options.split(), "--out", out)
            shutil.copy(out / "agent.json", folder / f"hindsight-{model}-{kind}.json")
    pickled = {}
    for name, (policy, source) in replayed_policies(folder).items():
        capacity = source.sample(np.random.default_rng(7)).capacity
        desk = okp.Admission(policy, capacity, bounds=source.bounds, horizon=40, seed=0)
        offer_requests(desk, source, slice(12))
        desk.save(folder / f"desk-replayed-{name}.json")
        pickled[name] = (policy, desk)
    (folder / "replayed.pickle").write_bytes(pickle.dumps(pickled))
    desks = {}
    for name, policy, source in fair_policies():
        desks[name] = okp.Admission(policy, source.sample(np.random.default_rng(7)).capacity, horizon=120, seed=0)
        offer_and_change(desks[name], source, slice(25))
        desks[name].save(folder / f"desk-fair-{name}.json")
    (folder / "fair-desks.pickle").write_bytes(pickle.dumps(desks))


DECISIONS = (from_specs, from_policies, from_predictors, from_results, from_model)
DECISIONS += (from_timed_policies, from_jobs, from_margins, from_bookings, from_pickles, from_live_objects)
DECISIONS += (from_wrappers, from_replayed_policies, from_fair_desks)


def record(folder, scratch):
    def run(*arguments):
        subprocess.run([Path(sys.executable).with_name("okp"), *map(str, arguments)], check=True)

    def train(*arguments):
        run("train", *arguments)

    for name, options in AGENTS.items():
        train("agent", "--source", "powerlaw:items=100", "--steps", 0, *options.split(), "--out", scratch / name)
        (folder / f"agent-{name}.json").write_bytes((scratch / name / "agent.json").read_bytes())
    (folder / "best_model.zip").write_bytes((scratch / "bare" / "best_model.zip").read_bytes())
    for target in ("critical", "best"):
        out = folder / f"predictor-{target}.json"
        train("predictor", "--source", "drifting:items=100", "--episodes", 1000, "--target", target, "--out", out)
    train("agent", "--source", "drifting:items=100", "--steps", 0, "--out", scratch / "drifting")
    shutil.copytree(
        scratch / "drifting", folder / "run-drifting", ignore=shutil.ignore_patterns("tensorboard", "best*")
    )
    (folder / "grid.toml").write_text(GRID)
    run("sweep", folder / "grid.toml", "--out", scratch / "sweep")
    shutil.copytree(scratch / "sweep" / "cells", folder / "sweep" / "cells")
    for name, options in JOB_AGENTS.items():
        train("agent", "--source", "cluster:items=150", "--steps", 0, *options.split(), "--out", scratch / f"j{name}")
        shutil.copy(scratch / f"j{name}" / "agent.json", folder / f"job-agent-{name}.json")
    for name, policy in job_policies(folder).items():
        offer_jobs(desk := okp.Admission(policy, horizon=150, seed=0), slice(80))
        desk.save(folder / f"desk-{name}.json")
    jobs = okp.CTIFPenalty(gym.make("OnlineKnapsackDepartures-v0", source=JOBS), 0.5)
    (folder / "job-spec.json").write_text(jobs.spec.to_json())
    for name, policy in (stored_policies(folder) | timed_policies(folder)).items():
        desk = okp.Admission(policy, 80, horizon=100, seed=0)
        for request in requests()[:30]:
            desk.offer(*request)
        desk.save(folder / f"desk-{name}.json")

    record_bookings(folder, scratch, train)
    record_live_objects(folder)
    record_wrappers(folder, scratch, train)

    def make(**options):
        return gym.make("OnlineKnapsack-v0", **options)

    wrapped = [make(), okp.CTIFPenalty(okp.Shield(make(reveal_horizon=False), alpha=0.33, price=14), 0.5, enforce=True)]
    (folder / "specs.json").write_text(json.dumps([env.spec.to_json() for env in wrapped], indent=1))
    traces = okp.Traces([SOURCE.sample(np.random.default_rng(0))], BOUNDS)
    results = okp.evaluate({"it": baselines.ZCL(BOUNDS)}, traces, alpha=0.5)
    (folder / "spec.pickle").write_bytes(pickle.dumps(okp.Shield(make(source=traces)).spec))
    (folder / "results.pickle").write_bytes(pickle.dumps(results))
    observed = {"signatures": signatures(), "flags": flags(), **{f.__name__: f(folder) for f in DECISIONS}}
    parts = (
        f'"{part}": {{\n' + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n}"
        for part, entries in observed.items()
    )
    (folder / "observed.json").write_text("{\n" + ",\n".join(parts) + "\n}\n")


if __name__ == "__main__":
    import tempfile

    import release  # Pickles name this module's functions, and the tests know it by this name.

    with tempfile.TemporaryDirectory() as scratch:
        release.record(Path(sys.argv[1]), Path(scratch))
