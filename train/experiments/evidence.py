"""A short audit and stress test for each policy that has no proof, which also test what its class claims."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from okp_gym import Instance, Limits, Results, Traces, audit, safe_writes, stress
from okp_gym.arrays import Floats
from okp_gym.evaluation.caveats import refutation_notes
from okp_gym.evaluation.comparison import Contender, runs_of
from okp_gym.evaluation.ratio_claims import LIGHT
from okp_gym.evaluation.results.policy_results import CLAIMED, PROVEN, REFUTED, Claims, Evidence, PolicyResults
from okp_gym.evaluation.results.seeds import as_one
from okp_gym.evaluation.stress.stress import Stress
from okp_gym.guards.limits import limits_of
from okp_gym.policies import AdaptedPolicy, PolicyLike
from okp_gym.readers.source_spec import source_from
from okp_gym.sources import Source
from okp_gym.sources.protocol import draws, episodes_of

# Lighter items make the stress test's instances too long for a short search.
_LIGHTEST = 0.02
_ROUNDS = 2
_DRAWS = 20
_DRAWN_REQUESTS = 100_000
_FILE = re.compile(r"\d+-[\w-]*-(unfair|worst)\.csv")


def with_evidence(
    results: Results,
    policies: Mapping[str, Contender],
    source: Source,
    seed: int = 0,
    on_progress: Callable[[float], None] = lambda _: None,
) -> tuple[Results, dict[str, Traces]]:
    """The results with their evidence, and the episodes behind it by file name.

    A policy that cannot play the made-up episodes gets a note, and the comparison stands.
    """
    found = {}
    notes = list(results.notes)
    witnesses: dict[str, Traces] = {}
    for place, (name, one) in enumerate(results.items(), 1):
        searched: list[PolicyResults] = []
        for (run, policy), played in zip(runs_of(name, policies[name]).items(), one.seeds or [one], strict=True):
            stem = f"{place}-{re.sub(r'[^A-Za-z0-9]+', '-', name)[:40].strip('-')}"
            stem += f"-run-{len(searched) + 1}" if one.seeds else ""
            inquiry = _Inquiry(policy, results, source, seed, stem, played.claims)
            notes += [f"{run} failed in the audit or the stress test ({error})." for error in inquiry.search()]
            outdated = set(refutation_notes(run, played.claims))
            notes = [*(note for note in notes if note not in outdated), *refutation_notes(run, inquiry.claims)]
            searched.append(replace(played, claims=inquiry.claims, evidence=inquiry.evidence))
            witnesses |= inquiry.witnesses
        found[name] = as_one(searched) if one.seeds else searched[0]
        on_progress(place / len(results))
    return replace(results, policies=found, notes=list(dict.fromkeys(notes))), witnesses


@dataclass
class _Inquiry:
    """The searches on one policy, and what they have found. The names of its files begin with `stem`."""

    policy: PolicyLike
    results: Results
    source: Source
    seed: int
    stem: str
    claims: Claims
    evidence: Evidence = field(default_factory=Evidence)
    witnesses: dict[str, Traces] = field(default_factory=dict)

    def search(self) -> list[str]:
        """Run the audit and the stress test, and return the errors that stopped either."""
        errors = []
        for search in (self.audit, self.stress):
            try:
                search()
            except Exception as error:
                errors.append(f"{type(error).__name__}: {error}")
        return errors

    def audit(self) -> None:
        """Audit the window that it claims, or else the whole knapsack, unless its window is proven."""
        if self.claims.standing.get("window") == PROVEN:
            return
        alpha = None if "window" in self.claims.unproven else 1.0
        audited = audit(self.policy, self.source, alpha, seed=self.seed, quick=True)
        self.evidence = replace(self.evidence, fair_window=audited.longest_window)
        witness = audited.witness
        if witness is None:
            return
        file = self._keep("unfair", [witness.accepted.instance, witness.rejected.instance])
        if audited.standing.get("window") == REFUTED:
            reason = (
                f"In an audit of {audited.window}, density {witness.density:.6g} was {witness.accepted}, and "
                f"{witness.rejected}. The two episodes are in the report's {file}."
            )
            self.claims = self.claims.refuted("window", reason)

    def stress(self) -> None:
        """Search for its worst case, if it claims a ratio or has no guarantee."""
        has_guarantee = self.claims.finite_weight_ratio not in (None, math.inf)
        has_shield = self._own_max_weight is not None
        if (has_guarantee or has_shield) and not self.claims.unproven.keys() - {"window"}:
            return
        worst = self._search(max(self.results.max_weight, _LIGHTEST), _ROUNDS)
        self.evidence = replace(self.evidence, worst_ratio=worst.ratio, max_weight=worst.max_weight)
        self._note_refutations(worst, self._keep("worst", [worst.instance]))
        # A claim for small items leaves room for the weights, so light ones test it more sharply.
        if any(promise != "window" and standing == CLAIMED for promise, standing in self.claims.standing.items()):
            light = self._search(LIGHT, rounds=0)
            if light.claims.refutations:
                self._note_refutations(light, self._keep("light-worst", [light.instance]))

    def _search(self, weight: float, rounds: int) -> Stress:
        allowed: dict[str, Any]
        if self.results.shape.is_one_knapsack:
            allowed = {"max_weight": min(weight, self._own_max_weight or 1.0)}
        else:
            limits = _limits_seen(self.source, self.seed)
            limits = replace(limits, max_weight=max(limits.max_weight, weight))
            allowed = {"limits": limits, "booked_ahead": self.results.shape.ahead}
        return stress(self.policy, self.results.bounds, rounds=rounds, seed=self.seed, context=self._context, **allowed)

    @cached_property
    def _own_max_weight(self) -> float | None:
        return AdaptedPolicy.of(self.policy).max_weight

    @cached_property
    def _context(self) -> Floats:
        return first_context(self.source, self.seed)

    def _note_refutations(self, found: Stress, file: str) -> None:
        for promise, reason in found.claims.refutations:
            self.claims = self.claims.refuted(promise, f"{reason} The episode is in the report's {file}.")

    def _keep(self, kind: str, episodes: list[Instance]) -> str:
        """Keep some episodes as a witness, and return the path that they will have in the report's folder."""
        name = f"{self.stem}-{kind}.csv"
        self.witnesses[name] = Traces(episodes, self.results.bounds)
        return f"witnesses/{name}"


def first_context(source: Source, seed: int) -> Floats:
    """Return the context of the source's first episode, which a predictor is given in a search's made-up ones."""
    return next(episodes_of(source_from(source), np.random.default_rng(seed))).context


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
            safe_writes.remove(file)
    for name, traces in witnesses.items():
        traces.save(out / "witnesses" / name)
