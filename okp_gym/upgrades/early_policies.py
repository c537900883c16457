"""Wrapped policies and shields that version 0.1 pickled, and desks that versions 0.1 and 0.2 did."""

from pkgutil import resolve_name
from types import SimpleNamespace
from typing import Any

import numpy as np

from okp_gym.upgrades import files

Attributes = dict[str, Any]
_LIVE = "okp_gym.evaluation.live"
_SAME_IN_LEDGER = ("z", "value", "heap_value", "heap_share", "level", "share", "entries", "room")

Bookings = SimpleNamespace  # The class is gone, and only its attributes are read.


def shield_guard(guard: Any, state: Attributes) -> None:
    """Each episode's ledger held its terms too."""
    ledgers = state["ledgers"]
    type(guard).__init__(guard, len(ledgers), state["terms"])
    guard.heaps = state["heaps"]
    for field in _SAME_IN_LEDGER:
        guard.ledgers[field] = ledgers[field]
    guard.ledgers["guarded"] = ledgers["earned"]
    guard.ledgers["guarded_level"] = ledgers["earned_level"]
    if callable(guard.terms.price):
        guard.set_prices(np.arange(len(ledgers)), ledgers["price"] * guard.terms.bounds.low)


def replay(state: Attributes) -> Attributes:
    """Return the attributes that version 0.2 gave a `Shielded` or an `UnderCTIF`."""
    inner = _adapted(state.pop("policy"))
    return {"_clip": False, "_inner": inner, "_last": last_state(state), **state}


def last_state(state: Attributes) -> Any:
    """Take out the state that a policy last returned, which it held by the number of its rows."""
    last = resolve_name("okp_gym.policies:LastState")()
    for rows, returned in state.pop("_last_states", {}).items():
        vars(last).update(_rows=rows, _state=returned, _progress=np.zeros(rows))
    return last


def admission(desk: Any, state: Attributes) -> None:
    """Its policy has had its briefing, whose history is not kept, so the desk cannot be built anew."""
    settings = state.pop("_settings")
    content = {"settings": settings, "offers": state["offers"], "log": state.pop("_log")}
    if jobs := state.pop("_jobs", None):
        content |= {"jobs": vars(jobs), "shown": state.pop("_shown"), "value": state["value"]}
    content = files.admission(content, version=2)
    vars(desk).update({f"_{name}": settings[name] for name in ("horizon", "context", "seed", "clip")})
    desk._adapted = state.pop("_player", None) or _adapted(state.pop("_policy"))
    desk._items = resolve_name(f"{_LIVE}.item_desk:ItemDesk")(
        desk._adapted, state["capacity"], state["bounds"], desk._clip
    )
    vars(desk._items).update({name: state.pop(name) for name in ("_state", "_started", "_used")}, log=content["log"])
    desk._reader = resolve_name(f"{_LIVE}.desk_times:TimeReader")()
    vars(desk).update(state, notes=[], _resources=1, _bookings=None, _clock=None)
    if jobs:
        desk._restore_bookings(content)


def _adapted(policy: Any) -> Any:
    return resolve_name("okp_gym.policies:AdaptedPolicy").of(policy)
