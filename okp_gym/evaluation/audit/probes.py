"""The episodes that the audit sets a policy, and the decisions that it reads from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.evaluation.playing import play
from okp_gym.evaluation.stress.items import SPECK
from okp_gym.kernels.rules import TIE, in_window
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.policies.prediction import Advice, EpisodeInfo
from okp_gym.policies.protocol import PolicyLike
from okp_gym.problem.batch import Batch
from okp_gym.problem.bounds import Bounds, density_at
from okp_gym.problem.instance import Instance
from okp_gym.problem.progress import EXACT, HIDDEN, stamped
from okp_gym.problem.quantities import shares_of
from okp_gym.problem.window import Window

_SHORTEST = 200
_SCENE_ITEMS = 100
_FILLERS = 40


class Probes(NamedTuple):
    """Decisions on items that fitted. `items` indexes the batch's flat arrays."""

    batch: Batch
    items: Ints
    z: Floats
    shares: Floats
    accepted: Bools

    def only(self, keep: Bools) -> "Probes":
        return Probes(self.batch, self.items[keep], self.z[keep], self.shares[keep], self.accepted[keep])


@dataclass(frozen=True)
class Setting:
    """What stays fixed through an audit. Predictors are asked about `reference`, whatever is then played.

    Their answers are `held`, since a window moves with a prediction, and a predictor may draw at random.
    """

    bounds: Bounds
    reference: Instance
    deterministic: bool
    reveal_horizon: bool = True
    held: dict[tuple[int, float], Advice] | None = field(default=None, compare=False)

    def briefed(self, policy: PolicyLike, count: int, seed: int) -> AdaptedPolicy:
        """Ready a policy for `count` episodes.

        Whatever it trained with, it is shown each episode's time from start to end.
        """
        adapted = AdaptedPolicy.of(policy).telling(EXACT if self.reveal_horizon else HIDDEN)
        return adapted.for_episodes(replace(EpisodeInfo.for_trials([self.reference] * count, seed), held=self.held))

    def run(self, policy: PolicyLike, episodes: Sequence[Instance], seed: int) -> Probes:
        batch = Batch(episodes, self.bounds)
        # Rounding moves a density off L or U, and a policy that compares levels with 0 or 1 would see two.
        batch.levels[batch.levels < TIE] = 0.0
        batch.levels[batch.levels > 1 - TIE] = 1.0
        game = play(self.briefed(policy, len(batch), seed), batch, self.deterministic)
        z = game.utilizations_met()
        items = np.flatnonzero(~np.isnan(z))
        return Probes(batch, items, z[items], batch.shares[items], game.packed[items])

    def repeat(self, policy: PolicyLike, episode: Instance, index: int, repeats: int, seed: int) -> Probes:
        """The decisions on one item, over many plays of its episode."""
        probes = self.run(policy, [episode] * repeats, seed)
        return probes.only(probes.items % len(episode) == index)


@dataclass(frozen=True)
class Situation:
    """Item number `index` of `instance`, which met `utilization` and was accepted with this frequency."""

    instance: Instance
    index: int
    utilization: float
    acceptance: float
    _setting: Setting = field(repr=False)

    @property
    def density(self) -> float:
        return float(self.instance.densities[self.index])

    def lies_in(self, window: Window) -> bool:
        share = float(shares_of(self.instance)[self.index].max())
        return bool(in_window(self.utilization, share, window.start, window.end, False))

    def replay(self, policy: PolicyLike, repeats: int = 1, seed: int = 0) -> float:
        """How often the policy accepts this item, over the plays in which it fits."""
        accepted = self._setting.repeat(policy, self.instance, self.index, repeats, seed).accepted
        return float(accepted.mean()) if len(accepted) else 0.0

    def __str__(self) -> str:
        outcome = {0.0: "rejected", 1.0: "accepted"}.get(self.acceptance, f"accepted {self.acceptance:.1%} of the time")
        instance = self.instance
        weights = ", ".join(f"{weight:.4g}" for weight in np.atleast_1d(instance.weights[self.index]))
        text = f"{outcome} as item {self.index + 1} of {len(instance)}, at utilization {self.utilization:.4g}, "
        text += f"with weight {weights}"
        if instance.durations is not None:
            text += f", for a duration of {instance.durations[self.index]:.6g}"
        if instance.booked is not None and instance.arrivals is not None:
            text += f", booked {instance.arrivals[self.index] - instance.booked[self.index]:.6g} ahead"
        return text


class Scene(NamedTuple):
    """An episode with one item, number `probe`, whose density is left open. See `Prober.scene` for `poor`.

    For jobs and bookings, `stay` is a seed that fixes the times and the resources that all its requests share.
    """

    levels: Floats
    weights: Floats
    probe: int
    poor: bool
    stay: int = 0


class Prober:
    """Makes episodes of the source's length and weights, plays them, and keeps the decisions."""

    def __init__(self, policy: AdaptedPolicy, setting: Setting, rng: np.random.Generator) -> None:
        self.policy = policy
        self.bounds = setting.bounds
        self.rng = rng
        self._setting = setting
        # Beyond a shield's own limit the window still holds, but the episode could not be played again elsewhere.
        self._heaviest = max(self.policy.max_weight or 1.0, 1 / _FILLERS)
        shares = shares_of(setting.reference).max(axis=1)
        shares = shares[(shares > 0) & (shares <= 1)]
        self._shares = shares if len(shares) else np.array([0.05])

    def mixed_episode(self, levels: Floats, longest: int) -> Instance:
        """Draw an episode of items at these levels. Their pace, order and sizes differ between episodes."""
        rng = self.rng
        usual_count = min(max(len(self._setting.reference), _SHORTEST), longest)
        count = int(usual_count * rng.uniform(0.5, 1.5))
        chosen = rng.choice(levels, count)
        if rng.random() < 0.3:
            chosen.sort()
        # A price that rises is only ever reached by selling at U.
        chosen[rng.random(count) < rng.choice([0.02, 0.3])] = 1.0
        # Most weights are such that the knapsack fills at about the pace of the episode, slower or faster.
        weights = np.minimum(rng.exponential(np.exp(rng.uniform(0, 3.5)) / count, count) + SPECK, 1.0)
        large = rng.random(count) < rng.choice([0.0, 0.02, 0.5])
        weights[large] = rng.choice(self._shares, large.sum())
        idle = int(count * rng.random())
        if rng.random() < 0.5:
            weights[:idle] = SPECK  # Time passes, and nothing fills.
        return self._instance(chosen, weights)

    def scene(self, utilization: float, window: Window, poor: bool) -> Scene:
        """Draw a scene in which fillers bring the knapsack to about `utilization`, among specks that only make history.

        Fillers are at U, so that where the probe lands does not hang on a price drawn for the episode;
        conditioning on that would make a fair random price look unfair. In a `poor` scene they rise from
        L, as a policy that minds what it has packed needs, and the audit must not condition.
        """
        rng = self.rng
        weight = min(rng.choice(self._shares) if rng.random() < 0.5 else 1e-3, max(window.alpha / 2, SPECK))
        end = window.end if window.start <= utilization <= window.end else 1.0
        utilization = max(min(utilization, end - weight - 2 * _SCENE_ITEMS * SPECK), SPECK)
        probe = int(rng.integers(_FILLERS, _SCENE_ITEMS)) if utilization > SPECK else int(rng.integers(10))
        levels = rng.random(_SCENE_ITEMS) ** np.exp(rng.normal())
        weights = np.full(_SCENE_ITEMS, SPECK)
        if probe >= _FILLERS:
            fillers = np.sort(rng.choice(probe, _FILLERS, replace=False))
            levels[fillers] = np.linspace(0, utilization * rng.uniform(1, 1.5), _FILLERS).clip(0, 1) if poor else 1.0
            weights[fillers] = utilization / _FILLERS / (1.0 if poor else self._share_taken)
        weights[probe] = weight
        return Scene(levels, weights, probe, poor)

    @cached_property
    def _share_taken(self) -> float:
        """The share of fillers at U that the policy takes: one that takes few needs larger ones."""
        pilot = self._instance(np.ones(_FILLERS), np.full(_FILLERS, 1 / _FILLERS), stay=0)
        return max(float(self.run([pilot] * 64).accepted.mean()), 0.1)

    def run(self, episodes: Sequence[Instance]) -> Probes:
        return self._setting.run(self.policy, episodes, self._seed())

    def run_scene(self, scene: Scene, level: float, repeats: int) -> Probes:
        levels = scene.levels.copy()
        levels[scene.probe] = level
        episode = self._instance(levels, scene.weights, scene.stay)
        return self._setting.repeat(self.policy, episode, scene.probe, repeats, self._seed())

    def varies(self, situation: Situation) -> bool:
        """Whether playing a situation again can end otherwise."""
        return situation.replay(self.policy, 64, self._seed()) != situation.acceptance

    def kinds(self, probes: Probes, levels: Floats) -> Ints:
        """Which of the sorted levels each probe has."""
        return np.searchsorted((levels[1:] + levels[:-1]) / 2, probes.batch.levels[probes.items])

    def situation(self, probes: Probes, which: int, acceptance: float) -> Situation:
        item = probes.items[which]
        starts = probes.batch.starts
        episode = int(np.searchsorted(starts, item, side="right")) - 1
        index = int(item - starts[episode])
        return Situation(
            stamped(probes.batch.instances[episode]), index, float(probes.z[which]), acceptance, self._setting
        )

    def _seed(self) -> int:
        return int(self.rng.integers(2**31))

    def _instance(self, levels: Floats, weights: Floats, stay: int | None = None) -> Instance:
        densities = density_at(levels, self.bounds)
        weights = np.minimum(weights, self._heaviest)
        return Instance(densities * weights, weights, context=self._setting.reference.context)
