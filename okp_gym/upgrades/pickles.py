"""The `__setstate__` of each class whose attributes have changed.

A pickle has no version, so an older one is told by the attributes that it holds. Those classes import this module, so
it finds them by name, as a pickle does. What has been upgraded may be pickled again, and must then be left alone.
"""

from pkgutil import resolve_name
from typing import Any

import numpy as np

from okp_gym.arrays import Pool
from okp_gym.kernels.bookings.dynamics import OWN
from okp_gym.kernels.ctif import Memory, Terms
from okp_gym.kernels.knapsack.lanes import STORED
from okp_gym.kernels.shield.knapsack import TERMS
from okp_gym.upgrades import early_envs, early_policies, files, loaders

Attributes = dict[str, Any]
_LIVE = "okp_gym.evaluation.live"


def admission(desk: Any, state: Attributes) -> None:
    if "_clip" not in state:
        early_policies.admission(desk, state)
        return
    vars(desk).update(state)
    if "_log" in state and "_items" not in state:  # It held the state of items itself.
        desk._adapted = state["_player"]
        desk._items = _new(f"{_LIVE}.item_desk:ItemDesk", desk._adapted, desk.capacity, desk.bounds, desk._clip)
        held = {name: vars(desk).pop(name) for name in ("_state", "_started", "_used")}
        vars(desk._items).update(held, log=vars(desk).pop("_log"))
    if "_reader" not in state:
        desk._reader = _new(f"{_LIVE}.desk_times:TimeReader", state["_zoned"], state["_naive_is_local"])
        if shield := desk._bookings and desk._bookings._policy.shield:
            calendar = desk._bookings.calendar
            stays = list(calendar.stays.values())
            loads = files.recounted(shield.accounts.calendar, shield.terms.tariff, calendar.now, stays)
            shield.accounts = shield.accounts._replace(calendar=loads)


def item_desk(desk: Any, state: Attributes) -> None:
    vars(desk).update({"sold": set()} | state)


def booking_desk(desk: Any, state: Attributes) -> None:
    vars(desk).update({"_policy": state.get("_clerk")} | state)


def desk_calendar(calendar: Any, state: Attributes) -> None:
    vars(calendar).update(state)
    if "_stays" in state:
        stays = vars(calendar).pop("_stays").items()
        calendar.stays = {job: _new(f"{_LIVE}.desk_calendar:Stay", *files.stay(*stay[:3])) for job, stay in stays}
        calendar.past = calendar.now


def shield_terms(terms: Any, state: Attributes) -> None:
    if "floor" in state:
        vars(terms).update(state)
    else:
        type(terms).__init__(terms, state["bounds"], state["ratio"], state["alpha"], state["price"])


def shield_guard(guard: Any, state: Attributes) -> None:
    if "_terms" in state:
        vars(guard).update(state, _terms=state["_terms"].view(TERMS))  # The same fields once had other names.
    else:
        early_policies.shield_guard(guard, state)


def booking_shield(shield: Any, state: Attributes) -> None:
    vars(shield).update(state)
    if "windowed" not in state:
        shield.windowed = np.zeros(len(shield), bool)
        calendar = files.with_loads(shield.accounts.calendar, shield.terms.tariff)
        shield.accounts = shield.accounts._replace(calendar=calendar)


def single_env(env: Any, state: Attributes) -> None:
    later_bases = super(resolve_name("okp_gym.envs.single_base:SingleEnv"), env)
    if "_episode" in state and "_numpy_info" not in state:
        early_envs.single_env(env, state)
    elif hasattr(later_bases, "__setstate__"):  # A subclass may also derive from Gymnasium's `EzPickle`.
        later_bases.__setstate__(state)
    else:
        vars(env).update(state)


def vector_env(envs: Any, state: Attributes) -> None:
    if "_offers" in state:
        vars(envs).update({"_reset_at": np.zeros(state["num_envs"], np.int64)} | state)
    else:
        early_envs.vector_env(envs, state)


def margin_reward(wrapper: Any, state: Attributes) -> None:
    if "_knapsack" in state:
        vars(wrapper).update(state)
    else:
        early_envs.margin_reward(wrapper, state)


def feed(feed: Any, state: Attributes) -> None:
    """This and the next two once gave every row as much room as the longest episode took."""
    vars(feed).update(state)
    if "_own" in state:
        feed._generator = vars(feed).pop("_own")
        feed._scale = resolve_name("okp_gym.problem:scale_of")(feed._bounds)
    if "values" in state:
        feed._values = Pool(feed._rows, vars(feed).pop("values")[: state["_shared"]])
        feed._weights = Pool(feed._rows, vars(feed).pop("weights")[: state["_shared"]])
        for row in filter(feed._holds, list(feed._held)):
            feed.episodes["offset"].flat[row] = feed._store(row, feed._held[row])
    if type(feed._loader).__name__ == "Loader":
        _without_loader(feed)


def _without_loader(feed: Any) -> None:
    """Some generators had a compiled loader, and have none now. Each row goes on with a copy of its episode."""
    loader = feed._loader
    loader._source = feed._source  # Not every loader kept it.
    for row in feed._rngs:
        feed._streams[row] = loaders.episodes_from(loader, row, int(feed.episodes["count"].flat[row]))
        if feed._holds(row):  # It was given an instance of its own.
            feed._streams[row].drawn.pop(0)
        else:
            feed.episodes["offset"].flat[row] = feed._store(row, next(feed._streams[row]))
            feed.episodes["kind"].flat[row] = STORED
    feed._loader = None


def schedule(schedule: Any, state: Attributes) -> None:
    vars(schedule).update(state)
    if "_own" not in state:
        schedule._own = _pool(schedule._origins.own)
        schedule._origins = schedule._origins._replace(own=schedule._own.entries)
        copied = schedule.episodes["origin"] == OWN
        schedule.episodes["offset"][copied] = schedule._own.starts[copied]


def hindsight_bound(bound: Any, state: Attributes) -> None:
    vars(bound).update(state)
    if "_tables" in state:
        bound._pools = [_pool(table) for table in vars(bound).pop("_tables")]


def _pool(table: Any) -> Pool:
    pool = Pool(len(table), np.empty((0, *table.shape[2:]), table.dtype))
    for row, entries in enumerate(table):
        pool.put(row, entries)
    return pool


def adapted_policy(adapted: Any, state: Attributes) -> None:
    """Its traits were once looked up at each use, and a function's one width was kept by its adapter."""
    vars(adapted).update(state)
    if "memoryless" not in state:
        briefed = {"briefing": adapted.briefing} if adapted.briefing else {}
        vars(adapted).update(vars(adapted.reread(adapted.policy, **briefed)))
        space = getattr(adapted.policy, "observation_space", None)
        if getattr(adapted.adapter, "_has_one_width", False):
            space = np.empty(adapted.adapter.columns)  # Only its shape is read.
        vars(adapted)["observation_space"] = space


def guarding(wrapper: Any, state: Attributes) -> None:
    """It did not count the knapsack's steps, and a single `CTIFPenalty` kept its memory in its guard."""
    if "_knapsack" not in state:
        state = early_envs.guarding(wrapper, state)
    vars(wrapper).update(state)
    if "_seen" not in state:
        status = wrapper._knapsack.status()
        wrapper._seen = _new("okp_gym.envs.wrappers.guarding:Seen", status.steps, status.resets)
        if hasattr(wrapper.guard, "_memories") and len(wrapper.guard) == 1:
            memories = wrapper.guard._memories
            wrapper._memory = Memory()
            vars(wrapper._memory).update(zip(memories.dtype.names, memories.item(), strict=True))


def fairness_guard(guard: Any, state: Attributes) -> None:
    vars(guard).update({"overrules": state.get("_enforce")} | state)
    if "_cut" in state:
        guard.terms = Terms(
            guard._window.start, guard._window.end, guard._straddle, guard._cut, guard._tie, guard.overrules
        )


def replay(policy: Any, state: Attributes) -> None:
    """Each wrapper once had a class of its own for policies, which held the terms that a rule holds now."""
    if "policy" in state and "_last" not in state:
        state = early_policies.replay(state)
    vars(policy).update(state)
    if "_rule" in state:
        return
    if "_terms" in state:
        rule = _new("okp_gym.guards:ShieldRule", state["_terms"], state["_prices"], state["_clip"])
    elif "booking_terms" in state:
        rule = _new("okp_gym.guards:BookingShieldRule", state["booking_terms"])
    elif "_enforce" in state:
        terms = (state[name] for name in ("bounds", "fair_window", "_price", "_enforce", "_straddle"))
        rule = _new("okp_gym.guards:FairnessRule", *terms)
    else:
        terms = (state[name] for name in ("_transform", "timekeeping", "reveal_horizon", "problem"))
        rule = _new("baselines.wrappers.under_wrappers:ViewRule", *terms)
    policy._put(state.get("_inner") or state["inner_player"], rule)


def flat_then_rising(policy: Any, state: Attributes) -> None:
    """Its curve, which is only a cache, was once a plain tuple."""
    vars(policy).update({name: value for name, value in state.items() if name != "_curve"})


def per_episode_price(policy: Any, state: Attributes) -> None:
    if "_last_states" in state:
        state["_last"] = early_policies.last_state(state)
    vars(policy).update(state)


def agent(agent: Any, state: Attributes) -> None:
    vars(agent).update({"_columns": state["observation_space"].shape[0], "_rule": np.empty(0)} | state)


def predictor(predictor: Any, state: Attributes) -> None:
    """It once held the content of version 1 of its file, under another name."""
    if "_content" in state:
        resolve_name("baselines.predictor:LearnedPredictor").__init__(predictor, files.predictor(state["_content"], 1))
    vars(predictor).update({name: value for name, value in state.items() if name != "_content"})


def _new(kind: str, *arguments: Any) -> Any:
    return resolve_name(kind)(*arguments)
