"""The few sentences that a report opens with: who won, whether it was fair, and what is guaranteed."""

import math
from collections.abc import Iterator

from okp_gym.evaluation.results.policy_results import REFUTED, Claims, Evidence, PolicyResults
from okp_gym.problem import Window
from train.report.findings import Findings, listed
from train.report.tables import at_most


def answers(findings: Findings) -> list[str]:
    """Return the opening sentences, about the best agent or else the best earner, and about users' claims."""
    claims = [_claims(name, one) for name, one in findings.results.items() if one.claims.unproven]
    if not findings.results.optimum.any():
        return ["Nothing could be earned in these episodes.", *claims]
    subject = findings.agents[0] if findings.agents else findings.leader
    sentences = [_earnings(findings, subject), _against_provable(findings, subject)]
    sentences += [_fairness(findings, subject), _guarantee(findings, subject)]
    return [sentence for sentence in sentences if sentence] + claims


def bad_results(findings: Findings) -> Iterator[str]:
    """Yield a note for each policy whose mean ratio is infinite, which says why."""
    for name, one in findings.results.items():
        empty = sum(map(math.isinf, one.ratios))
        if empty:
            yield (
                f"{name} has a mean OPT/ALG of ∞, because it earned nothing in {empty:,} of the {len(one.ratios):,} "
                f"episodes. Over all of them it earned {findings.percent_of(name)} of the optimum."
            )


def _claims(name: str, one: PolicyResults) -> str:
    """Say what a user's class claims, and what has become of that."""
    claims = one.claims
    refuted = [promise for promise, standing in claims.unproven.items() if standing == REFUTED]
    standing = [_claim(promise, claims) for promise in claims.unproven if promise not in refuted]
    sentences = []
    if refuted:
        promises = listed(["fair window" if promise == "window" else promise for promise in refuted])
        sentences.append(f"The {promises} that {name} claims {'is' if len(refuted) == 1 else 'are'} refuted.")
    if standing:
        searches = "these episodes and a short search" if one.evidence != Evidence() else "these episodes"
        sentences.append(f"{name} claims {listed(standing)}, which {searches} do not refute.")
    return " ".join(sentences)


def _claim(promise: str, claims: Claims) -> str:
    if promise == "window":
        return f"the fair window {claims.window}"
    if promise == "consistency":
        return f"a consistency of {at_most(claims.consistency).text}"
    if claims.finite_weight_ratio not in (None, math.inf):
        return f"an OPT/ALG of at most {at_most(claims.finite_weight_ratio).text}"
    return f"an OPT/ALG of at most {at_most(claims.competitive_ratio).text} for small items"


def _earnings(findings: Findings, subject: str) -> str:
    rival = findings.rival
    bound = "" if findings.results.optimal.all() else "an upper bound on "
    is_alone_ahead = len(findings.contenders) > 1 and not findings.tie(*findings.contenders[:2])
    earns = "earns most:" if subject == findings.leader and is_alone_ahead else "earns"
    sentence = f"{subject} {earns} {findings.percent_of(subject)} of {bound}the optimum in hindsight."
    if findings.agents and rival not in (None, subject):
        return f"{sentence} Its strongest simple rival, {rival}, earns {findings.percent_of(str(rival))}."
    if subject == findings.leader and not findings.tie(findings.ranked[0], subject):
        return f"{sentence} Only policies marked as oracles earn more, and they know what no live policy could."
    return sentence


def _against_provable(findings: Findings, subject: str) -> str:
    """Say whether the subject beats the provable algorithms.

    On one knapsack those are the paper's algorithms, if they were played. Elsewhere the paper's have no proof.
    """
    results = findings.results
    others = [name for name in findings.contenders if name != subject]
    ours = [name for name in others if "ratio" not in results[name].claims.claimed]
    provable = [name for name in ours if results[name].claims.algorithm and results.shape.is_one_knapsack]
    named = [name for name in findings.algorithms if name in provable]
    if not named:
        provable = [name for name in others if findings.kind(name) == "provable"]
        named = provable[:1]
    if not named:
        return ""
    best = provable[0]
    them = "the other provable algorithms" if findings.kind(subject) == "provable" else "the provable algorithms"
    is_ahead = findings.share[subject] > findings.share[best] and not findings.tie(subject, best)
    if not is_ahead:
        named = list(dict.fromkeys([best, *named]))
    shares = listed([f"{name} earns {findings.percent_of(name)}" for name in named], most=len(named))
    if not is_ahead:
        return f"It does not beat {them}: {shares}."
    if all(findings.gap_is_clear(subject, name) for name in provable):
        return f"It beats {them}: {shares}."
    return f"It is ahead of {them}, though that may be chance: {shares}."


def _fairness(findings: Findings, subject: str) -> str:
    name = findings.fair_agent or subject
    if findings.window(name):
        return f"{name} {_in_its_window(findings, name)}."
    fair = [other for other in findings.ranked if findings.window(other)]
    for other in fair:
        if other in findings.contenders:
            best = "The best earner" if other == fair[0] else "Oracles aside, the best earner"
            return f"{name} has no fair window. {best} with one, {other}, {_in_its_window(findings, other)}."
    return f"{name} has no fair window."


def _in_its_window(findings: Findings, name: str) -> str:
    one = findings.results[name]
    own = one.claims.window
    assert own is not None
    if one.claims.window_is_proven:
        return f"is proven to treat early and late arrivals alike {_where(findings, own)}"
    if not one.claims.window_is_trained_for:
        return f"claims to treat early and late arrivals alike {_where(findings, own)}"
    where = _where(findings, findings.results.window or own)
    if not one.violations.any():
        return f"treated early and late arrivals alike {where}, with no violation in any episode"
    return f"was not fair {where}: it had {at_most(float(one.violations.mean())).text} violations an episode"


def _where(findings: Findings, window: Window) -> str:
    measure = "utilization" if findings.results.shape.is_one_knapsack else "load"
    return f"at a {measure} in {window}"


def _guarantee(findings: Findings, subject: str) -> str:
    name = subject if findings.has_guarantee(subject) else findings.guaranteed
    if name is None:
        return "No policy here has a useful guarantee for the worst case."
    one = findings.results[name]
    ratio = "OPT over its expected value" if one.claims.in_expectation else "OPT/ALG"
    promise = f"is guaranteed an {ratio} of at most {at_most(one.guarantee).text}"
    if name == subject:
        return f"{name} {promise}."
    return f"{subject} has no useful guarantee. {name} earns {findings.percent_of(name)}, and {promise}."
