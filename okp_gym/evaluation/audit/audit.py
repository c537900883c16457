"""Asking of any policy the definition's own question: is one density treated one way throughout a window?"""

import itertools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.evaluation.audit.calendar_probes import CalendarProber
from okp_gym.evaluation.audit.probes import Prober, Probes, Scene, Setting, Situation
from okp_gym.evaluation.results.policy_results import CLAIMED, REFUTED
from okp_gym.evaluation.window_claims import surely_inside
from okp_gym.kernels.rules import EDGE, in_window
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.policies.protocol import PolicyLike
from okp_gym.policies.views import check_plays
from okp_gym.problem.instance import Instance, is_one_knapsack
from okp_gym.problem.ranges import packable
from okp_gym.problem.rounding import rounded_down
from okp_gym.problem.shapes import Shape
from okp_gym.problem.window import Window
from okp_gym.readers.source_spec import SourceLike, source_from
from okp_gym.sources.protocol import Source, bounds_of, episodes_of

_STARTS = np.linspace(0, 1, 1001)
_DENSITIES = 33
_EPISODES = 96
# Plays of each scene, for a randomized policy.
_SCREENING = 128
_CONFIRMING = 2000


class _Effort(NamedTuple):
    longest_episode: int
    rounds: int
    scenes: int
    scene_densities: int
    suspects: int


_FULL = _Effort(longest_episode=5000, rounds=4, scenes=12, scene_densities=9, suspects=4)
_QUICK = _Effort(longest_episode=300, rounds=3, scenes=4, scene_densities=5, suspects=2)


@dataclass(frozen=True)
class Witness:
    """Two situations in the window, with one density on offer and different outcomes."""

    accepted: Situation
    rejected: Situation

    @property
    def density(self) -> float:
        return self.accepted.density

    def replay(self, policy: PolicyLike, repeats: int = 1, seed: int = 0) -> tuple[float, float]:
        """Play both episodes again. Returns how often the policy accepts the item in each."""
        return self.accepted.replay(policy, repeats, seed), self.rejected.replay(policy, repeats, seed + 1)

    def __str__(self) -> str:
        return f"density {self.density:.6g} is\n  {self.accepted}\n  {self.rejected}"


@dataclass(frozen=True)
class Audit:
    """The verdict on a window. `fair` means only that no violation was found in `probes` decisions.

    `longest_window` is the longest stretch of utilization with no violation found. A randomized policy is
    tested statistically: a fair one fails with probability at most `false_alarm_rate`, which is 0 otherwise.

    `spread` says how near to fair a deterministic policy came. It is the highest density that was rejected in the
    window over the lowest that was accepted there, and at least 1. It is None for a randomized policy.
    `claimed_window` is the one that the policy's own class states, if that is a user's.
    """

    window: Window
    probes: int
    witness: Witness | None
    longest_window: Window
    false_alarm_rate: float
    spread: float | None = None
    claimed_window: Window | None = None

    @property
    def fair(self) -> bool:
        return self.witness is None

    @property
    def standing(self) -> dict[str, str]:
        """Whether a "window" that a user's class states is "refuted" by the witness, or still "claimed"."""
        claim = self.claimed_window
        if claim is None:
            return {}
        if self.witness is None:
            return {"window": CLAIMED}
        is_inside = claim.start <= self.window.start and self.window.end <= claim.end
        if not self.false_alarm_rate:  # Then each situation is a single play, with one utilization.
            is_inside = all(one.lies_in(surely_inside(claim)) for one in (self.witness.accepted, self.witness.rejected))
        return {"window": REFUTED if is_inside else CLAIMED}

    def __str__(self) -> str:
        if self.witness:
            lines = [f"unfair in {self.window}: {self.witness}"]
        else:
            lines = [f"no violation found in {self.probes:,} probes of {self.window}"]
            if not self.probes:
                lines.append("no probe could be brought wholly inside that window")
        if self.spread is not None and self.spread > 1:
            spread = rounded_down(self.spread, ".4g")
            lines.append(f"spread {spread}: the highest density rejected there, over the lowest accepted")
        if self.standing:
            verdict = "is refuted" if self.standing["window"] == REFUTED else "still stands"
            lines.append(f"its claimed fair window {self.claimed_window} {verdict}")
        if self.false_alarm_rate:
            lines.append(f"the policy is randomized; the test's false-alarm rate is at most {self.false_alarm_rate:g}")
        longest = self.longest_window
        return "\n".join([*lines, f"longest window with no violation found: {longest}, alpha = {longest.alpha:.3g}"])


def audit(
    policy: PolicyLike,
    source: SourceLike,
    alpha: float | None = None,
    start: float = 0.0,
    seed: int = 0,
    *,
    false_alarm_rate: float = 0.001,
    deterministic: bool = True,
    reveal_horizon: bool = True,
    quick: bool = False,
) -> Audit:
    """Test whether a policy is fair in a window, by looking for one density that it treats in two ways.

    It plays made-up episodes in which the time, the utilization, the weights and the history all vary. For jobs and
    bookings, the lead time, the duration and the resources vary too. A policy with a predictor is audited under the
    prediction for the source's first episode. A pass is evidence, not proof.

    Args:
        policy: Anything that `evaluate` takes.
        source: It gives the bounds, and the length and the kind of requests of the episodes.
        alpha: The window's length. Without it the window is the policy's own, or the whole knapsack.
        start: The utilization at which it begins.
        seed: Fixes the search.
        false_alarm_rate: How often a fair randomized policy may fail.
        deterministic: Goes to `predict`.
        reveal_horizon: False shows 0 in place of the time.
        quick: Whether to play fewer and shorter episodes.

    Returns:
        Whether it found the policy `fair`, a `witness` if not, and the `longest_window` with no violation found.
        Its `spread` is the highest density rejected in the window over the lowest accepted, so that 1 is one price.
        Its `standing` says whether the witness refutes a window that your own class states.

    Raises:
        ValueError: The policy was built for other bounds, or for another kind of request.

    >>> from baselines import ZCL
    >>> from okp_gym import PowerLaw
    >>> audit(ZCL((1, 500)), PowerLaw(), alpha=0.5).fair
    False
    """
    checks.fraction("false_alarm_rate", checks.positive("false_alarm_rate", false_alarm_rate))
    rng = np.random.default_rng(checks.whole("seed", seed, 0))
    source = source_from(source)
    setting = Setting(bounds_of(source), _reference(source, rng), deterministic, reveal_horizon, held={})
    shape = Shape.of(setting.reference)
    adapted = AdaptedPolicy.of(policy, setting.bounds)
    check_plays(adapted, shape)
    prober = (Prober if shape.is_one_knapsack else CalendarProber)(adapted, setting, rng)
    effort = _QUICK if quick else _FULL
    briefed = setting.briefed(adapted, 1, 0)
    own = briefed.fair_window and briefed.fair_window.of_episode(0)
    claim = own if own and own.alpha > 0 and "window" in briefed.claimed_promises else None
    window = Window.if_given(alpha, start) or own or Window(0.0, 1.0)
    probed = surely_inside(window) if window == claim else window
    found = _audit_decisions(prober, probed, effort) or _audit_odds(prober, probed, effort, false_alarm_rate)
    return replace(found, window=window, claimed_window=claim)


def _reference(source: Source, rng: np.random.Generator) -> Instance:
    """The first episode or, where that has no request to copy times from, the first that has."""
    for episode in itertools.islice(episodes_of(source, rng), _EPISODES):
        if is_one_knapsack(episode) or packable(episode).any():
            return episode
    raise ValueError("no request of this source can be packed, so there is nothing to audit")


def _judged(probes: Probes, window: Window) -> Bools:
    return np.asarray(in_window(probes.z, probes.shares, window.start, window.end, False))  # type: ignore[arg-type]


def _audit_decisions(prober: Prober, window: Window, effort: _Effort) -> Audit | None:
    """The audit of a policy that repeats itself, where one contradiction is proof. None if it does not."""
    levels = _spread_levels(_DENSITIES)
    limits = np.ones(len(_STARTS))
    judged_in_all = 0
    witness = None
    lowest_taken = math.inf
    highest_refused = -math.inf
    for _ in range(effort.rounds):
        episodes = [prober.mixed_episode(levels, effort.longest_episode) for _ in range(_EPISODES)]
        probes = prober.run(episodes)
        if not np.array_equal(probes.accepted, prober.run(episodes).accepted):
            return None
        judged = _judged(probes, window)
        kinds = prober.kinds(probes, levels)
        judged_in_all += int(judged.sum())
        limits = np.minimum(limits, _first_contradictions(probes, kinds, len(levels)))
        taken = np.unique(kinds[judged & probes.accepted])
        refused = np.unique(kinds[judged & ~probes.accepted])
        lowest_taken = levels[taken].min(initial=lowest_taken)
        highest_refused = levels[refused].max(initial=highest_refused)
        both = np.intersect1d(taken, refused)
        if witness is None and len(both):
            alike = judged & (kinds == both[len(both) // 2])
            accepted = prober.situation(probes, np.flatnonzero(alike & probes.accepted)[0], 1.0)
            rejected = prober.situation(probes, np.flatnonzero(alike & ~probes.accepted)[0], 0.0)
            witness = Witness(accepted, rejected)
            if prober.varies(accepted) or prober.varies(rejected):
                return None
        levels = _closer_levels(levels, taken, refused, prober.rng)
    spread = float(prober.bounds.spread ** max(highest_refused - lowest_taken, 0.0))
    return Audit(window, judged_in_all, witness, _longest(limits), 0.0, spread)


def _first_contradictions(probes: Probes, kinds: Ints, levels: int) -> Floats:
    """For each candidate start, the end at which its window first holds both outcomes for some density."""
    ends = np.full((2, levels, len(_STARTS)), np.inf)  # By outcome, level and start.
    np.minimum.at(ends, (probes.accepted.astype(int), kinds, _start_bin(probes.z)), probes.z + probes.shares)
    from_each_start = np.minimum.accumulate(ends[..., ::-1], axis=-1)[..., ::-1]
    return from_each_start.max(axis=0).min(axis=0)


def _spread_levels(count: int) -> Floats:
    """Return levels spread from 0 to 1.

    None inside is a round number, where a policy's threshold may lie and rounding would give two outcomes.
    """
    return np.linspace(0, 1, count) ** (1 + np.pi / 100)


def _closer_levels(levels: Floats, taken: np.ndarray, refused: np.ndarray, rng: np.random.Generator) -> Floats:
    """Zoom in on the price: one that wavers only a little shows between the last refusal and the first sale.

    Where those two overlap, the price is known to move, and the new levels look just beyond both ends of its range.
    """
    fresh = rng.random(_DENSITIES - 2)
    if len(taken) and len(refused):
        first_sale = taken.min()
        last_refusal = refused.max()
        if last_refusal < first_sale:
            fresh[8:] = np.interp(fresh[8:], (0, 1), levels[[last_refusal, first_sale]])
        else:
            fresh[8:16] = np.interp(fresh[8:16], (0, 1), levels[[last_refusal, first_sale]])
            fresh[16:24] = np.interp(last_refusal + fresh[16:24], np.arange(len(levels)), levels)
            fresh[24:] = np.interp(first_sale - fresh[24:], np.arange(len(levels)), levels)
    return np.unique(np.concatenate(([0.0, 1.0], fresh)))


class _Outcomes(NamedTuple):
    """A poor scene's plays outside the window are in doubt, and count as whichever outcome looks fairer."""

    accepted: int
    rejected: int
    in_doubt: int

    @classmethod
    def of(cls, scene: Scene, run: Probes, window: Window, repeats: int) -> "_Outcomes":
        decisions = run.accepted[_judged(run, window)]
        in_doubt = repeats - len(decisions) if scene.poor else 0
        return cls(int(decisions.sum()), int((~decisions).sum()), in_doubt)


class _Suspect(NamedTuple):
    """A level, and the scenes in which it was accepted most and least often."""

    gap: float
    level: float
    kinder: int
    harsher: int


def _audit_odds(prober: Prober, window: Window, effort: _Effort, false_alarm_rate: float) -> Audit:
    """Screen many scenes for unequal odds, then test the most suspect pairs on fresh episodes."""
    from scipy.stats import fisher_exact

    targets = [*np.linspace(window.start, window.end, effort.scenes), *np.linspace(0, 1, effort.scenes)]
    scenes = [prober.scene(target, window, poor) for target in targets for poor in (False, True)]
    levels = _spread_levels(effort.scene_densities)
    limits = np.ones(len(_STARTS))
    judged_in_all = 0
    suspects = []
    for level in levels:
        runs = [prober.run_scene(scene, level, _SCREENING) for scene in scenes]
        for first, second in _surely_unequal(runs, false_alarm_rate / (2 * len(scenes) * len(levels))):
            _rule_out(limits, runs[first], runs[second])
        outcomes = [_Outcomes.of(scene, run, window, _SCREENING) for scene, run in zip(scenes, runs, strict=True)]
        judged_in_all += sum(one.accepted + one.rejected for one in outcomes)
        suspects.append(_most_unequal(level, outcomes))

    for suspect in sorted(suspects, reverse=True)[: effort.suspects]:
        pair = (scenes[suspect.kinder], scenes[suspect.harsher])
        runs = [prober.run_scene(scene, suspect.level, _CONFIRMING) for scene in pair]
        kind, harsh = (_Outcomes.of(scene, run, window, _CONFIRMING) for scene, run in zip(pair, runs, strict=True))
        judged_in_all += kind.accepted + kind.rejected + harsh.accepted + harsh.rejected
        table = [[kind.accepted, kind.rejected + kind.in_doubt], [harsh.accepted + harsh.in_doubt, harsh.rejected]]
        if fisher_exact(table, alternative="greater").pvalue <= false_alarm_rate / effort.suspects:
            runs = [run.only(_judged(run, window)) for run in runs]
            witness = Witness(*(prober.situation(run, 0, float(run.accepted.mean())) for run in runs))
            _rule_out(limits, *runs)
            return Audit(window, judged_in_all, witness, _longest(limits), false_alarm_rate)
    return Audit(window, judged_in_all, None, _longest(limits), false_alarm_rate)


def _surely_unequal(runs: list[Probes], tail: float) -> np.ndarray:
    """The pairs of runs whose Clopper-Pearson intervals for the odds of acceptance do not meet."""
    from scipy.stats import beta

    hits = np.array([run.accepted.sum() for run in runs])
    trials = np.array([len(run.accepted) for run in runs])
    low = np.nan_to_num(beta.ppf(tail, hits, trials - hits + 1), nan=0.0)
    high = np.nan_to_num(beta.isf(tail, hits + 1, trials - hits), nan=1.0)
    return np.argwhere(low[:, None] > high)


def _most_unequal(level: float, outcomes: list[_Outcomes]) -> _Suspect:
    accepted, rejected, in_doubt = np.array(outcomes).T
    # The added 2 and 4 keep a scene with few plays from looking extreme.
    plays = accepted + rejected + in_doubt + 4
    least = (accepted + 2) / plays
    most = (accepted + in_doubt + 2) / plays
    return _Suspect(least.max() - most.min(), level, least.argmax(), most.argmin())


def _rule_out(limits: Floats, first: Probes, second: Probes) -> None:
    """Lower the `limits` so that no window holds both runs, since no fair one does."""
    start = min(first.z.min(), second.z.min())
    end = max((first.z + first.shares).max(), (second.z + second.shares).max())
    reach = _start_bin(np.array(start)) + 1
    limits[:reach] = np.minimum(limits[:reach], end)


def _start_bin(z: Floats) -> np.ndarray:
    """The last of the candidate starts whose windows can hold an item arriving at z."""
    return np.searchsorted(_STARTS, z + EDGE, side="right") - 1


def _longest(limits: Floats) -> Window:
    """Return the longest window with no violation found.

    `limits` holds, for each candidate start, the end at which its window first holds a violation.
    """
    best = int(np.argmax(limits - _STARTS))
    return Window(float(_STARTS[best]), float(limits[best]))
