"""The content of each stored format, brought from any earlier version up to today's.

Each function takes the content and its version, and returns new content. Names and numbers are written out here, since
an old file's meaning must not follow later changes to the code.
"""

import math
import re
from typing import Any

import numpy as np

from okp_gym import syntax
from okp_gym.kernels import columns
from okp_gym.kernels.bookings import calendars, occupancy
from okp_gym.kernels.schedules import departure
from okp_gym.kernels.shield.bookings import Tariff, change_load

Content = dict[str, Any]

_EXACT = ["exact", None]  # Before version 3, whatever read the time was told each episode's exact length.
_CLONED = "cloned hindsight"
_DEFAULT_STEPS = {"ppo": 10**6, "maskableppo": 10**6, "a2c": 2 * 10**6, "dqn": 3 * 10**6, "hindsight": 4 * 10**6}
_MAY_READ_TIME = ("pacing", "resolving", "bellman", "agent", "python")


def agent(content: Content, version: int) -> Content:
    content = {"predictor": None, "predicted_range": None, **content}
    if version >= 4:
        return content
    width = int(content["columns"])
    if version < 3:  # Only the width told the problem. Jobs had no wrapper but the fairness penalty.
        problem = "jobs that leave" if width in (6, 11) else "items that stay"
        content = {"problem": problem, "timekeeping": _EXACT, "method": _method_in(content["about"]), **content}
    kept = {key: value for key, value in content.items() if key != "columns"}
    return {"departures": False, "rule": None, "observation_names": _names_of(content, width), **kept}


def _method_in(about: str) -> str:
    """Read what did an agent's work from its description."""
    found = re.match(r"(\w+), best by validation at ([\d,]+) steps", about)
    if not found:
        return ""
    start = "searched rule" if "by a search" in about else _CLONED if "warm start cloned" in about else None
    algorithm = found[1] if found[2] != "0" else None
    return " + ".join(filter(None, (start, algorithm))) or "untrained"


def _names_of(content: Content, width: int) -> columns.Names:
    """Name an agent's columns from their number. One under a shield may have seen the shield's columns or not."""
    shield = content["shield"] or {}
    appended: columns.Names = columns.CTIF_NAMES if content["fairness"] else ()
    resources = (width - len(appended) - columns.FIRST_RESOURCE) // 2
    if "limits" in shield:
        appended = columns.BOOKING_SHIELD_NAMES
        resources = shield["limits"]["resources"]
    elif shield:
        appended = columns.EXACT_SHIELD_NAMES
    own = {"items that stay": columns.ITEM_NAMES, "jobs that leave": columns.JOB_NAMES}
    return (own.get(content["problem"], columns.booking_names(resources)) + appended)[:width]


def predictor(content: Content, version: int) -> Content:
    """Before version 2, every predictor was fitted, and kept to its network or its constant without any vote."""
    return {"kind": "fitted", "votes": None, "notes": [], **content}


def run(content: Content, version: int) -> Content:
    """Before version 4, a run learned from the plain reward, with its network's inputs unscaled."""
    settings: Content = {"predictor": None, **content["settings"]}
    settings["may_stall"] = settings["steps"] == _DEFAULT_STEPS[settings["algo"]]  # That is how it was told.
    if version < 2:  # It knew only the shield for small items.
        settings = {"shield_max_weight": 0.0 if settings["shield"] else None, "fairness": 0.0, **settings}
    start = "searched rule" if content.get("rule") else _CLONED if settings["warm_start"] else None
    unscaled = [[0.0], [1.0], 0.0, 1.0]
    added = {"notes": [], "rule": None, "timekeeping": _EXACT}
    return {**added, "start": start, "reward": "plain", "scaling": unscaled, **content, "settings": settings}


def warm_start(start: str | None, is_one_knapsack: bool) -> str | None:
    """Correct what `run` could not tell from the file: only runs on one knapsack ever cloned hindsight prices."""
    return None if start == _CLONED and not is_one_knapsack else start


def results(content: Content, version: int) -> Content:
    unmeasured = dict.fromkeys(("timing", "utilization", "turned_away", "loads", "by_lead"))
    policies = {}
    for name, policy in content["policies"].items():
        # Up to release 0.4, no window that this project proved could have a violation, so one that had was a user's.
        is_users = (
            version < 5
            and not content["window"]
            and bool(policy.get("violations"))
            and bool(policy["claims"]["window"])
        )
        claims = _claims(policy["claims"])
        claims = _as_claimed(claims) if is_users and claims["window_is_proven"] else claims
        policies[name] = {**unmeasured, "evidence": {}, "by_seed": [], **policy, "claims": claims}
    added: Content = {
        "departures": False,
        "resources": [],
        "booked_ahead": False,
        "asked_loads": None,
        "lead_bands": [],
    }
    added |= {"task": None, "task_digest": None, "groups": {"numbers": None, "are_blocks": False}}
    demand = content.get("demand") and {"by_resource": [], **content["demand"]}
    return {**added, **content, "demand": demand, "policies": policies}


def _claims(claims: Content) -> Content:
    """Before version 3, a learned policy's window with no ratio beside it was one that it had only trained for."""
    trained_for = claims.get("role") == "learned" and claims["competitive_ratio"] is None
    return {"window_is_proven": not trained_for, "told": None, "claimed": [], "refutations": [], **claims}


def _as_claimed(claims: Content) -> Content:
    """Before version 5, what a user's class stated was stored as if it were proven."""
    claimed = ["window", "ratio"] if claims["window_is_proven"] else ["ratio"]
    return {**claims, "claimed": claimed, "window_is_proven": False}


def sweep_cell(content: Content, version: int) -> Content:
    """Before version 3, cells had other defaults, and so other keys. `train.sweep.store.as_begun` keeps to those."""
    claims = _claims(content["claims"])
    kind, settings = syntax.split(content["policy"])
    if kind == "python" and settings.get("shield", "").lower() != "true":
        claims = _as_claimed(claims)
    if version < 3:
        reads_time = kind in _MAY_READ_TIME and "did not see the horizon" not in claims["about"]
        claims["told"] = _EXACT if reads_time else ["hidden", None]
    return {"max_weight": None, **content, "claims": claims, "has_former_defaults": version < 3}


def admission(content: Content, version: int) -> Content:
    if version < 3:  # Progress went by the count, and a date without a zone was the machine's local time.
        horizon = content["settings"]["horizon"] or 1
        log = [[number, *rest, min(number, horizon - 1) / horizon] for number, *rest in content["log"]]
        content = {**content, "log": log, "clock": None, "zoned": None, "naive_is_local": True}
    bookings = _jobs_as_bookings(content) if "jobs" in content else content.get("bookings")
    if bookings and "taken" not in bookings["calendar"]:
        content = {**content, "first_offset": None, "bookings": _bookings(bookings)}
    return {"sold": [], "booked_capacity": content["settings"]["capacity"], **content}


def _jobs_as_bookings(content: Content) -> Content:
    """Turn version 2's list of running jobs, each with its departure and its share, into version 3's calendar."""
    jobs = content["jobs"]
    stays = [(job, jobs["now"], end, [share]) for job, (end, share) in zip(jobs["ids"], jobs["running"], strict=True)]
    calendar = {"now": jobs["now"], "stays": stays, "totals": [content["offers"], jobs["total"], 0.0], "asked": None}
    empty = {"shield": None, "origin": None, "void": False}
    return {"shape": [1, True, False], "calendar": calendar, "shown": content["shown"], **empty}


def _bookings(bookings: Content) -> Content:
    """Add to version 3's desk the room that its stays take, and the loads that they put on its shield."""
    calendar = bookings["calendar"]
    resources = bookings["shape"][0]
    taken = calendars.blank_calendars(1, resources, np.int64)
    stays = {job: stay(float(start), float(end), shares) for job, start, end, shares in calendar["stays"]}
    for job, (start, end, shares, *_) in stays.items():
        if len(shares) != resources:  # Compiled code trusts this.
            raise IndexError(f"the stay of job {job!r} is not valid")
        taken = calendars.with_spare(taken)
        occupancy.change_stay(taken, start, end, np.array(shares, float), 1)
    listed = [(job, *fields) for job, fields in stays.items()]
    calendar = {**calendar, "past": calendar["now"], "taken": calendars.stored(taken), "stays": listed}
    shield = bookings["shield"]
    if shield is not None:
        tariff = Tariff(*shield["tariff"])
        prices = calendars.restored(shield["calendar"], calendars.blank_calendars(1, resources + 1, float))
        accounts = recounted(with_loads(prices, tariff), tariff, float(calendar["now"]), list(stays.values()))
        shield = {**shield, "calendar": calendars.stored(accounts)}
    return {**bookings, "calendar": calendar, "shield": shield}


def stay(start: float, end: float, shares: list[float]) -> tuple[Any, ...]:
    """Return the fields of today's `Stay` for version 3's, whose end is early by what `departure` takes off."""
    duration = 1.0
    if end < math.inf:
        early = end - departure(start, end - start)
        duration = end + early - start
    return start, end, shares, duration, 0.0, None, ((start, duration),)


def with_loads(accounts: calendars.Calendars, tariff: Tariff) -> calendars.Calendars:
    """Append the loads to version 3's accounts of a shield. No stay had come off them, so the prices tell them."""
    loads = np.log1p(accounts.amounts[..., :-1] / tariff.scale) / tariff.rate
    return accounts._replace(amounts=np.concatenate((accounts.amounts, loads), axis=-1))


def recounted(accounts: calendars.Calendars, tariff: Tariff, now: float, stays: list[Any]) -> calendars.Calendars:
    """Count a shield's loads anew from the live stays, since version 3 left released ones on them.

    Just after `now` the loads stand, because stays that have ended still pad them.
    """
    since = now + tariff.padding
    resources = accounts.amounts.shape[2] // 2
    accounts = calendars.with_spare(accounts, calendars.SPARE * (len(stays) + 1))
    change_load(accounts, since, departure(since, 1.0) + tariff.padding, np.zeros(resources), 1)  # It cuts there.
    accounts.amounts[0, accounts.edges[0, 1:] >= since, -resources:] = 0.0
    for start, _, shares, duration, *_ in stays:
        end = departure(start, duration) + tariff.padding
        change_load(accounts, max(start, since), end, np.array(shares, float), 1)
    return accounts


# The formats that have changed. Traces have only gained columns, so the readers take every version as it is.
UPGRADES = {
    "admission": admission,
    "agent": agent,
    "predictor": predictor,
    "results": results,
    "run": run,
    "sweep-cell": sweep_cell,
}
