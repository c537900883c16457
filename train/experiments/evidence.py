"""A short audit and stress test for each policy that has no proof."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from okp_gym import Limits, Results, Traces, audit, storage, stress
from okp_gym.evaluation.results.policy_results import Claims, Evidence
from okp_gym.evaluation.stress.stress import Stress
from okp_gym.guards.limits import limits_of
from okp_gym.policies import AdaptedPolicy, PolicyLike
from okp_gym.sources import Source
from okp_gym.sources.protocol import draws

# Lighter items make the stress test's instances too long for a short search.
_LIGHTEST = 0.02
_ROUNDS = 2
_DRAWS = 20
_DRAWN_REQUESTS = 100_000
_FILE = re.compile(r"\d+-[\w-]*-(unfair|worst)\.csv")


def with_evidence(
    results: Results,
    policies: Mapping[str, PolicyLike],
    source: Source,
    seed: int = 0,
    on_progress: Callable[[float], None] = lambda _: None,
) -> tuple[Results, dict[str, Traces]]:
    """The results with their evidence, and the episodes behind it by file name.

    A policy that cannot play the made-up episodes gets a note, and the comparison stands.
    """
    found = dict(results)
    notes = list(results.notes)
    witnesses = {}
    for place, (name, one) in enumerate(results.items(), 1):
        evidence = Evidence()
        stem = f"{place}-{re.sub(r'[^A-Za-z0-9]+', '-', name)[:40].strip('-')}"
        try:
            if not _proves_window(one.claims):
                audited = audit(policies[name], source, 1.0, seed=seed, quick=True)
                evidence = Evidence(audited.longest_window)
                witness = audited.witness
                if witness:
                    episodes = [witness.accepted.instance, witness.rejected.instance]
                    witnesses[f"{stem}-unfair.csv"] = Traces(episodes, results.bounds)
            if one.guarantee in (None, math.inf) and AdaptedPolicy.of(policies[name]).max_weight is None:
                worst = _short_stress(policies[name], results, source, seed)
                evidence = replace(evidence, worst_ratio=worst.ratio, max_weight=worst.max_weight)
                witnesses[f"{stem}-worst.csv"] = Traces([worst.instance], results.bounds)
        except Exception as error:
            notes.append(f"{name} failed in the audit or the stress test ({type(error).__name__}: {error}).")
        found[name] = replace(one, evidence=evidence)
        on_progress(place / len(results))
    return replace(results, policies=found, notes=notes), witnesses


def _short_stress(policy: PolicyLike, results: Results, source: Source, seed: int) -> Stress:
    weight = max(results.max_weight, _LIGHTEST)
    if results.shape.is_one_knapsack:
        return stress(policy, results.bounds, max_weight=weight, rounds=_ROUNDS, seed=seed)
    limits = _limits_seen(source, seed)
    limits = replace(limits, max_weight=max(limits.max_weight, weight))
    return stress(policy, results.bounds, limits=limits, booked_ahead=results.shape.ahead, rounds=_ROUNDS, seed=seed)


def _limits_seen(source: Source, seed: int) -> Limits:
    """Return the source's limits. Nothing is promised within them, so a few draws will do if it states none."""
    try:
        return limits_of(source)
    except ValueError:
        return limits_of(Traces(draws(source, np.random.default_rng(seed), _DRAWS, _DRAWN_REQUESTS)))


def save_witnesses(witnesses: Mapping[str, Traces], out: Path) -> None:
    """Write the witnesses, and remove those of an earlier report in the folder."""
    for file in out.glob("witnesses/*.csv"):
        if _FILE.fullmatch(file.name) and file.name not in witnesses:
            storage.remove(file)
    for name, traces in witnesses.items():
        traces.save(out / "witnesses" / name)


def _proves_window(claims: Claims) -> bool:
    return claims.window is not None and claims.window.alpha > 0 and claims.window_is_proven
