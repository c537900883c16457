"""Asking of any policy the definition's own question: is one density treated one way throughout a window?"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Bools, Floats
from okp_gym.evaluation.audit_probes import Prober, Probes, Scene, Situation
from okp_gym.kernels.rules import EDGE, in_window
from okp_gym.policies.player import PolicyLike
from okp_gym.problem.window import Window
from okp_gym.readers.described import SourceLike, source_from

_STARTS = np.linspace(0, 1, 1001)
_DENSITIES, _EPISODES = 33, 96
_SCREENING, _CONFIRMING = 128, 2000


class _Effort(NamedTuple):
    longest_episode: int
    rounds: int
    scenes: int
    scene_densities: int
    suspects: int


_FULL, _QUICK = _Effort(5000, 4, 12, 9, 4), _Effort(300, 3, 4, 5, 2)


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
    """

    window: Window
    probes: int
    witness: Witness | None
    longest_window: Window
    false_alarm_rate: float

    @property
    def fair(self) -> bool:
        return self.witness is None

    def __str__(self) -> str:
        if self.witness:
            lines = [f"unfair in {self.window}: {self.witness}"]
        else:
            lines = [f"no violation found in {self.probes:,} probes of {self.window}"]
            lines += [] if self.probes else ["no probe could be brought wholly inside that window"]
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
    """Search for two situations in [start, start + alpha] where one density meets different odds.

    Every probe is a decision in a real episode, with time, utilization, weight and history all varied.
    Without `alpha` the window is the policy's own, or the whole knapsack. A policy with a predictor is
    audited under the prediction for the source's first episode. `deterministic` goes to `predict`.
    `quick` plays fewer and shorter episodes.

    >>> from baselines import ZCL
    >>> from okp_gym import PowerLaw
    >>> audit(ZCL((1, 500)), PowerLaw(), alpha=0.5).fair
    False
    """
    prober = Prober(policy, source_from(source), checks.whole("seed", seed, 0), deterministic, reveal_horizon)
    checks.fraction("false_alarm_rate", checks.positive("false_alarm_rate", false_alarm_rate))
    effort = _QUICK if quick else _FULL
    window = Window.if_given(alpha, start) or prober.own_window()
    return _audit_decisions(prober, window, effort) or _audit_odds(prober, window, effort, false_alarm_rate)


def _judged(probes: Probes, window: Window) -> Bools:
    return np.asarray(in_window(probes.z, probes.shares, window.start, window.end, False))  # type: ignore[arg-type]


def _audit_decisions(prober: Prober, window: Window, effort: _Effort) -> Audit | None:
    """The audit of a policy that repeats itself, where one contradiction is proof. None if it does not."""
    levels, limits, judged_in_all, witness = _spread_levels(_DENSITIES), np.ones(len(_STARTS)), 0, None
    for _ in range(effort.rounds):
        episodes = [prober.mixed_episode(levels, effort.longest_episode) for _ in range(_EPISODES)]
        probes = prober.run(episodes)
        if not np.array_equal(probes.accepted, prober.run(episodes).accepted):
            return None
        judged, kinds = _judged(probes, window), prober.kinds(probes, levels)
        judged_in_all += int(judged.sum())
        ends = np.full((2, len(levels), len(_STARTS)), np.inf)
        np.minimum.at(ends, (probes.accepted.astype(int), kinds, _start_bin(probes.z)), probes.z + probes.shares)
        # A window from a given start is unfair once it holds both outcomes for some density.
        limits = np.minimum(limits, _from_each_start(ends).max(axis=0).min(axis=0))
        taken, refused = (np.unique(kinds[judged & (probes.accepted == outcome)]) for outcome in (True, False))
        if witness is None and len(both := np.intersect1d(taken, refused)):
            alike = judged & (kinds == both[len(both) // 2])
            first, second = (np.flatnonzero(alike & (probes.accepted == o))[0] for o in (True, False))
            witness = Witness(prober.situation(probes, first, 1.0), prober.situation(probes, second, 0.0))
            if prober.varies(witness.accepted) or prober.varies(witness.rejected):
                return None
        levels = _closer_levels(levels, taken, refused, prober.rng)
    return Audit(window, judged_in_all, witness, _longest(limits), 0.0)


def _spread_levels(count: int) -> Floats:
    """None inside is a round number, where a policy's threshold may lie and rounding would give two outcomes."""
    return np.linspace(0, 1, count) ** (1 + np.pi / 100)


def _closer_levels(levels: Floats, taken: np.ndarray, refused: np.ndarray, rng: np.random.Generator) -> Floats:
    """Zoom in on the price: one that wavers only a little shows between the last refusal and the first sale."""
    fresh = rng.random(_DENSITIES - 2)
    if len(taken) and len(refused):
        low, high = sorted((levels[refused.max()], levels[taken.min()]))
        fresh[8:] = low + (high - low) * fresh[8:]
    return np.unique(np.concatenate(([0.0, 1.0], fresh)))


def _audit_odds(prober: Prober, window: Window, effort: _Effort, false_alarm_rate: float) -> Audit:
    """Screen many scenes for unequal odds, then test the most suspect pairs on fresh episodes."""
    from scipy.stats import beta, fisher_exact

    targets = [*np.linspace(window.start, window.end, effort.scenes), *np.linspace(0, 1, effort.scenes)]
    scenes = [prober.scene(target, window, poor) for target in targets for poor in (False, True)]
    levels = _spread_levels(effort.scene_densities)
    limits, suspects, judged_in_all = np.ones(len(_STARTS)), [], 0

    def rule_out(a: Probes, b: Probes) -> None:
        first, last = min(a.z.min(), b.z.min()), max((a.z + a.shares).max(), (b.z + b.shares).max())
        reach = _start_bin(np.array(first)) + 1
        limits[:reach] = np.minimum(limits[:reach], last)

    def tally(scene: Scene, run: Probes, repeats: int) -> tuple[int, int, int]:
        """Acceptances, rejections and doubts. A poor scene's plays outside the window count as whichever
        outcome makes the policy look fairer."""
        outcomes = run.accepted[_judged(run, window)]
        return int(outcomes.sum()), int((~outcomes).sum()), (repeats - len(outcomes)) * scene.poor

    for level in levels:
        runs = [prober.run_scene(scene, level, _SCREENING) for scene in scenes]
        # Clopper-Pearson intervals that hold all at once: two that do not meet limit the longest window.
        hits, trials = np.array([(run.accepted.sum(), len(run.z)) for run in runs]).T
        tail = false_alarm_rate / (2 * len(scenes) * len(levels))
        low = np.nan_to_num(beta.ppf(tail, hits, trials - hits + 1), nan=0.0)
        high = np.nan_to_num(beta.isf(tail, hits + 1, trials - hits), nan=1.0)
        for a, b in np.argwhere(low[:, None] > high):
            rule_out(runs[a], runs[b])
        yes, no, doubt = np.array([tally(*cell, _SCREENING) for cell in zip(scenes, runs, strict=True)]).T
        judged_in_all += int((yes + no).sum())
        # The added 2 and 4 keep a scene with few plays from looking extreme.
        least, most = (yes + 2) / (yes + no + doubt + 4), (yes + doubt + 2) / (yes + no + doubt + 4)
        suspects.append((least.max() - most.min(), level, least.argmax(), most.argmin()))

    witness = None
    for _, level, *pair in sorted(suspects, reverse=True)[: effort.suspects]:
        runs = [prober.run_scene(scenes[i], level, _CONFIRMING) for i in pair]
        first, second = (tally(scenes[i], run, _CONFIRMING) for i, run in zip(pair, runs, strict=True))
        judged_in_all += sum(first[:2] + second[:2])
        table = [[first[0], first[1] + first[2]], [second[0] + second[2], second[1]]]
        if fisher_exact(table, alternative="greater").pvalue <= false_alarm_rate / effort.suspects:
            runs = [run.only(_judged(run, window)) for run in runs]
            witness = Witness(*(prober.situation(run, 0, float(run.accepted.mean())) for run in runs))
            rule_out(*runs)
            break
    return Audit(window, judged_in_all, witness, _longest(limits), false_alarm_rate)


def _start_bin(z: Floats) -> np.ndarray:
    """The last of the candidate starts whose windows can hold an item arriving at z."""
    return np.searchsorted(_STARTS, z + EDGE, side="right") - 1


def _from_each_start(ends: Floats) -> Floats:
    return np.minimum.accumulate(ends[..., ::-1], axis=-1)[..., ::-1]


def _longest(limits: Floats) -> Window:
    """`limits` holds, for each candidate start, the end at which its window first holds a violation."""
    best = int(np.argmax(limits - _STARTS))
    return Window(float(_STARTS[best]), float(limits[best]))
