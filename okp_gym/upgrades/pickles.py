"""The `__setstate__` of each class whose attributes have changed.

A pickle has no version, so an older one is told by the attributes that it holds. Those classes import this module, so
it finds them by name, as a pickle does.
"""

from pkgutil import resolve_name
from typing import Any

import numpy as np

from okp_gym.kernels.shield.knapsack import TERMS
from okp_gym.upgrades import files

Attributes = dict[str, Any]


def admission(desk: Any, state: Attributes) -> None:
    vars(desk).update(state)
    if "_log" in state:  # It held the state of items itself.
        desk._adapted = state["_player"]
        new = resolve_name("okp_gym.evaluation.live.item_desk:ItemDesk")
        desk._items = new(desk._adapted, desk.capacity, desk.bounds, desk._clip)
        vars(desk._items).update({name: state[name] for name in ("_state", "_started", "_used")}, log=state["_log"])
    if "_reader" not in state:
        new = resolve_name("okp_gym.evaluation.live.desk_times:TimeReader")
        desk._reader = new(state["_zoned"], state["_naive_is_local"])
        if shield := desk._bookings and desk._bookings._policy.shield:
            calendar = desk._bookings.calendar
            stays = list(calendar.stays.values())
            loads = files.recounted(shield.accounts.calendar, shield.terms.tariff, calendar.now, stays)
            shield.accounts = shield.accounts._replace(calendar=loads)


def booking_desk(desk: Any, state: Attributes) -> None:
    vars(desk).update({"_policy": state.get("_clerk")} | state)


def desk_calendar(calendar: Any, state: Attributes) -> None:
    vars(calendar).update(state)
    if "_stays" in state:
        new = resolve_name("okp_gym.evaluation.live.desk_calendar:Stay")
        calendar.past = calendar.now
        calendar.stays = {job: new(*files.stay(*stay[:3])) for job, stay in vars(calendar).pop("_stays").items()}


def shield_guard(guard: Any, state: Attributes) -> None:
    vars(guard).update(state, _terms=state["_terms"].view(TERMS))  # The same fields once had other names.


def booking_shield(shield: Any, state: Attributes) -> None:
    vars(shield).update(state)
    if "windowed" not in state:
        shield.windowed = np.zeros(len(shield), bool)
        calendar = files.with_loads(shield.accounts.calendar, shield.terms.tariff)
        shield.accounts = shield.accounts._replace(calendar=calendar)


def vector_env(envs: Any, state: Attributes) -> None:
    """Some generators had a compiled loader, and have none now. Their episodes cannot go on, so they need a reset."""
    vars(envs).update(state)
    loader = getattr(envs._feed, "_loader", None)
    if type(loader).__name__ == "Loader":
        vars(envs).update(_feed=envs._new_feed(), _resets=0, _seeded_by=None)
