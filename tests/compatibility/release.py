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
        if name in ("env", "envs", "jobs env", "jobs envs"):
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


DECISIONS = (from_specs, from_policies, from_predictors, from_results, from_model)
DECISIONS += (from_timed_policies, from_jobs, from_margins)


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

    with tempfile.TemporaryDirectory() as scratch:
        record(Path(sys.argv[1]), Path(scratch))
