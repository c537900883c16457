"""Names that users' stored files hold, and where those things are now.

An environment's spec names its entry point and its wrappers by module. A pickle does so for every class in it, and a
saved model for the functions that its network calls.
"""

import importlib
import sys
from functools import partial
from types import ModuleType
from typing import Any

# For each former module, the modules that hold its content.
_OF_OKP_GYM = {
    "bounds": "problem.bounds",
    "env": "envs.knapsack",
    "envs.booking_feed": "envs.feeds.bookings",
    "envs.booking_viewer": "envs.rendering.bookings",
    "envs.clocks": "envs.feeds.clocks",
    "envs.deposits": "envs.wrappers.deposits",
    "envs.feeds": "envs.feeds.knapsack",
    "envs.guarding": "envs.wrappers.guarding",
    "envs.job_feed": "upgrades.early_envs",
    "envs.loaders": "envs.feeds.loaders",
    "envs.margin_reward": "envs.wrappers.margin_reward",
    "envs.one_at_a_time": "envs.single_base",
    "envs.rendering": "envs.rendering.knapsack",
    "envs.setup": "envs.setup",
    "envs.shield_wrapper": "envs.wrappers.shield",
    "envs.single": "envs.knapsack",
    "envs.wrapping": "envs.wrappers.wrapping",
    "evaluation.admission": "evaluation.live.admission",
    "evaluation.audit": "evaluation.audit.audit",
    "evaluation.audit_probes": "evaluation.audit.probes",
    "evaluation.booking_desk": "evaluation.live.booking_desk",
    "evaluation.bookings": "upgrades.early_policies",
    "evaluation.clerk": "evaluation.calendar_policy",
    "evaluation.desk_calendar": "evaluation.live.desk_calendar",
    "evaluation.intervals": "evaluation.results.intervals",
    "evaluation.policy_results": "evaluation.results.policy_results",
    "evaluation.results": "evaluation.results.results",
    "evaluation.stress": "evaluation.stress.stress",
    "fairness": "envs.ctif_penalty",
    "feeds": "upgrades.early_envs",
    "guards": "guards.fairness",
    "instance": "problem.instance",
    "kernels.accounts": "kernels.shield.bookings",
    "kernels.booking_play": "kernels.bookings.rollout",
    "kernels.booking_steps": "kernels.bookings.dynamics",
    "kernels.bookings": "kernels.bookings.occupancy",
    "kernels.calendars": "kernels.bookings.calendars",
    "live": "evaluation.live.admission",
    "optimum": "problem.solvers.optimum",
    "policies.adapters": "policies.functions",
    "policies.player": "policies.adapted policies.protocol policies.views",
    "policies.prediction": "policies.prediction",
    "policies.surroundings": "policies.env_settings policies.transforms",
    "problem.optimum": "problem.solvers.optimum",
    "rendering": "envs.rendering.knapsack",
    "results": "evaluation.results.results",
    "shield": "envs.wrappers.shield",
    "shield_terms": "guards.shield_terms",
    "vector": "envs.vector",
    "window": "problem.window",
}
_OF_BASELINES = {
    "agent": "learned.agent learned.features",
    "bid_curve": "rivals.bid_curve",
    "by_size": "rivals.by_size",
    "deterministic": "constant_price ect zcl",
    "episodic": "la_ect oracle zcl",
    "guarded": "wrappers.shielded wrappers.under_ctif",
    "la_ect": "oracle",
    "layers": "learned.neural_network",
    "network": "rivals.resolving_lp",
    "oracles": "hindsight",
    "primal_dual": "rivals.primal_dual",
    "rivals.resolving_lp": "rivals.resolving_lp",
    "rewrapping": "wrappers.replay",
    "threshold": "base.threshold",
    "timed": "rivals.pacing rivals.resolving",
    "tuned": "rivals.tuned_curve",
    "wrapped": "wrappers.shielded wrappers.under_ctif wrappers.replay",
    "wrappers.shielded": "wrappers.shielded",
    "wrappers.under_wrappers": "wrappers.replay",
    "wrappers.wrapped": "wrappers.replay",
    "yardsticks": "rivals.bellman",
}
_MOVED = {"okp_gym": _OF_OKP_GYM, "baselines": _OF_BASELINES}
_RENAMED = {
    "_State": "WrappedState",
    "_Observing": "Replay",
    "ShieldedBookings": "Shielded",
    "Player": "AdaptedPolicy",
    "Clerk": "CalendarPolicy",
    "Briefing": "EpisodeInfo",
    "Posting": "PriceFunction",
    "Forecast": "ComingRequests",
    "Forecaster": "AdaptedPredictor",
    "_Stay": "_Span Stay",
    "_Traces": "_TraceLoader",
    "_PowerLaws": "_PowerLawLoader",
    "_Spec": "_DescribedSpec",
    "_Climbs": "Loader",
    "_Clouds": "Loader",
    "_Drifts": "Loader",
    "_NonDecreasing": "Loader",
}


def register(package: str) -> None:
    """Make the package's former modules importable. One whose name is still in use must have been imported."""
    for former, homes in _MOVED[package].items():
        module = sys.modules.setdefault(f"{package}.{former}", ModuleType(f"{package}.{former}"))
        vars(module)["__getattr__"] = partial(_find, [f"{package}.{home}" for home in homes.split()])
        parent, _, name = module.__name__.rpartition(".")
        vars(sys.modules[parent]).setdefault(name, module)


def renamed(name: str) -> str:
    """Return what a class is called now."""
    return _RENAMED.get(name, name)


def _find(homes: list[str], name: str) -> Any:
    names = [name, *renamed(name).split()]
    for home in () if name.startswith("__") else homes:
        members = vars(importlib.import_module(home))
        for found in filter(None, map(members.get, names)):
            return found
    raise AttributeError(f"there is no {name} in {' or '.join(homes)}")
