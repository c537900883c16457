"""Environments and wrappers that versions 0.1 and 0.2 pickled.

They have few attributes in common with today's. So each is built anew from its settings, and then put where it stood.
"""

from pkgutil import resolve_name
from types import SimpleNamespace
from typing import Any

import numpy as np

from okp_gym.arrays import Bools, Floats
from okp_gym.kernels.columns import PROGRESS
from okp_gym.kernels.knapsack.lanes import STORED
from okp_gym.kernels.rules import UNCONTESTED, utilization

Attributes = dict[str, Any]
_ENVS = "okp_gym.envs"
_FIRST_RUNNING = 16  # Version 0.2 listed so many jobs of no size before those that were running.
_DRAWN_JOBS = 2  # Its kind of episode for `ClusterJobs`.

# These classes are gone, and only their attributes are read.
Feed = Cluster = JobFeed = SimpleNamespace


def single_env(env: Any, state: Attributes) -> None:
    resolve_name(f"{_ENVS}.single_base:SingleEnv").__init__(env, **_settings(state))
    instance = state.pop("_instance", None)
    if instance is not None:
        env._viewer = None
        # This shares its attributes, but has none of the methods of a user's subclass, which must not run again.
        name = "departures:DeparturesEnv" if env.departures else "knapsack:OnlineKnapsackEnv"
        kind = resolve_name(f"{_ENVS}.{name}")
        bare = kind.__new__(kind)
        bare.__dict__ = vars(env)
        bare.reset(options={"instance": instance})
        if env.departures:
            _resume_jobs(bare, state.pop("_cluster"))
        else:
            _resume_items(bare, state["_episode"], state["_running"])
    del state["_scale"], state["_episode"]
    vars(env).update(state)


def _settings(state: Attributes) -> Attributes:
    """Return the arguments that built an environment, and give its attributes today's names."""
    for former, name in (("source", "_source"), ("spec", "_spec"), ("_clip", "_asked_to_clip")):
        if former in state:
            state[name] = state.pop(former)
    shared: Attributes = {name: state[name] for name in ("reveal_horizon", "render_mode", "dtype") if name in state}
    return {"source": state["_source"], "clip": state["_asked_to_clip"], **shared}


def _resume_items(env: Any, episode: Any, is_under_way: bool) -> None:
    env.position = episode["position"].item(0)
    env.value = episode["value"].item(0)
    env._used = episode["used"].item(0)
    env._utilization = utilization(env._used)
    env._under_way = is_under_way
    env._offer_item()


def _resume_jobs(env: Any, cluster: Any) -> None:
    for accept in _still_running(cluster, 0, env.instance):
        env.step(int(accept))
    env.value = cluster.episodes["value"].item(0)
    env._schedule.episodes["value"] = env.value


def _still_running(cluster: Any, row: int, instance: Any) -> Bools:
    """Return which of the jobs decided so far hold room. To accept just those gives the same load from now on."""
    decided = cluster.episodes["position"].item(row)
    ends = (instance.arrivals + instance.durations)[:decided]
    shares = instance.weights[:decided] / instance.capacity
    is_running = np.zeros(decided, bool)
    for end, share in cluster._running[row, :, _FIRST_RUNNING : cluster.episodes["running"].item(row)].T:
        distances = np.abs(ends - end) + np.abs(shares - share)  # The job's own is 0, but for rounding.
        distances[is_running | (instance.values[:decided] == 0)] = np.inf
        is_running[distances.argmin()] = True
    return is_running


def vector_env(envs: Any, state: Attributes) -> None:
    own = {name: state[name] for name in ("num_envs", "autoreset_mode", "max_episode_steps") if name in state}
    resolve_name(f"{_ENVS}.vector:OnlineKnapsackVectorEnv").__init__(envs, **own, **_settings(state))
    feed = state.pop("_feed")
    waiting = state.pop("_ended")
    if waiting is not None:  # It has been reset.
        if "_shown" not in state:
            shown = _resume_first_feed(envs._feed, feed)
        elif envs.departures:
            shown = state.pop("_shown")
            _resume_job_feed(envs._feed, feed)
        else:
            shown = state.pop("_shown")
            envs._feed = feed
        if not envs.reveal_horizon:
            shown[:, PROGRESS] = 0.0
        envs._offers = envs._offers._replace(observations=shown, fits=state["_room"].astype(bool))
        envs._waiting = waiting
        envs._resets = 1
    has_row_seeds = bool(state.get("_row_seeds"))
    if not has_row_seeds:
        state.pop("_row_seeds", None)
    vars(envs).update(state)
    if envs._resets and not has_row_seeds:  # Or else the next reset would seed the rows again.
        envs._seeded_by = envs.np_random
        envs._row_seeds = [envs.np_random_seed + row for row in range(envs.num_envs)]


def _resume_first_feed(feed: Any, old: Any) -> Floats:
    """Copy version 0.1's episodes into a new feed, and return their observations, which it did not keep."""
    feed._rngs = old._rngs
    feed._streams = old._streams
    if feed._loader is not None:
        vars(feed._loader).update(_ring=old._keys, _spent=old._spent, _rngs=dict(old._rngs))
    rows = np.arange(len(old.episodes))
    for field in ("used", "position", "count", "offset", "key", "capacity", "value", "kind"):
        feed.episodes[field].flat[rows] = old.episodes[field]
    is_held = (old.episodes["kind"] == STORED) & (old.episodes["offset"] >= old._shared)
    for row in rows[is_held].tolist():
        feed.episodes["offset"].flat[row] = feed._store(row, old._held[row])
    # Like a new episode, each stands one step early with nothing on offer.
    feed.episodes["position"].flat[rows] -= 1
    feed.episodes["item_ticks"].flat[rows] = UNCONTESTED
    return feed.step(rows, np.zeros_like(rows)).observations


def _resume_job_feed(feed: Any, old: Any) -> None:
    feed._rngs = old._rngs
    feed._streams = old._streams
    for row in old._rngs:
        if old.episodes["kind"].item(row) == _DRAWN_JOBS:
            instance = resolve_name("okp_gym.sources.cluster:drawn_episode")(old._source, old.episodes["key"].item(row))
        else:
            instance = old._held[row]
        rows = np.array([row])
        feed.load(rows, instance)
        for accept in (False, *_still_running(old, row, instance)):  # The first step only shows a job.
            feed.step(rows, np.array([accept], np.int64))
        feed.episodes["value"][row] = old.episodes["value"].item(row)


def guarding(wrapper: Any, state: Attributes) -> Attributes:
    """Build a `Shield` or a `CTIFPenalty` anew, and return its attributes with the guard that it had."""
    guard = state.pop("guard", None) or state.pop("_guard")
    if "_shield" in state:
        terms = {name: getattr(guard.terms, name) for name in ("ratio", "alpha", "price", "max_weight")}
        resolve_name(f"{_ENVS}.wrappers.shield:_Shielding").__init__(wrapper, state["env"], **terms)
    else:
        terms = state.get("terms") or state["_saved_kwargs"]
        resolve_name(f"{_ENVS}.ctif_penalty:Penalising").__init__(wrapper, state["env"], **terms)
    rebuilt = {name: value for name, value in vars(wrapper).items() if name != "_seen"}
    kept = {name: state[name] for name in ("_saved_kwargs", "_histories", "penalty") if name in state}
    return state | rebuilt | kept | {"guard": guard}


def margin_reward(wrapper: Any, state: Attributes) -> None:
    resolve_name(f"{_ENVS}.wrappers.margin_reward:_Margins").__init__(wrapper, state["env"], state["price"])
    vars(wrapper).update(state)
