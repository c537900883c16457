"""The wrapper that shows an agent only the items that are worth a decision.

Its floor and its rarities come from `problem/hindsight/shortlists.py`, and its columns from `guards/shortlist.py`.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import gymnasium as gym
from numpy.typing import ArrayLike

from okp_gym import checks
from okp_gym.arrays import Floats, Ints
from okp_gym.envs.vector_calls import Seeds, SingleStep, Step
from okp_gym.envs.wrappers.calibration import calibration_episodes
from okp_gym.envs.wrappers.guarding import GuardedEnv, GuardedVectorEnv, Guarding
from okp_gym.envs.wrappers.wrapping import AnyEnv, Wrapping, name_of
from okp_gym.guards.shield_rules import ShieldRule
from okp_gym.guards.shortlist import SHORTLIST_AND_SHIELD, ShortlistRule
from okp_gym.policies.env_settings import wrappers_of
from okp_gym.problem.hindsight.shortlists import floor_of, listed, rarities_of, shortened
from okp_gym.problem.instance import Instance, not_for_jobs
from okp_gym.problem.shapes import Problem


class Listing(NamedTuple):
    """A `whole` episode, the `places` in it of the items that are listed, and the episode that is `played`."""

    whole: Instance
    places: Ints
    played: Instance


class Shortlisting(Guarding):
    """The arguments of `Shortlist`, single or vector. `listings` holds each row's episode under way."""

    def __init__(self, env: AnyEnv, depth: float = 3) -> None:
        self._wrap(env, depth=depth)
        checks.positive("depth", depth)
        knapsack = self._knapsack
        if knapsack.problem is not Problem.ITEMS:
            raise not_for_jobs("a shortlist")
        beneath = [layer for layer in wrappers_of(env) if isinstance(layer, Wrapping)]
        if any(isinstance(layer.replay_rule(), ShieldRule) for layer in beneath):
            raise ValueError(SHORTLIST_AND_SHIELD)
        if beneath:
            raise ValueError(f"Shortlist goes directly on the environment, and not around {name_of(beneath[0])}")
        episodes = calibration_episodes(knapsack)
        floor = floor_of(episodes, self.bounds, depth)
        self._rule = ShortlistRule(self.bounds, floor, rarities_of(episodes, self.bounds), knapsack.reveal_horizon)
        self.listings: dict[int, Listing] = {}
        self._set_rule({"depth": depth})

    @property
    def floor(self) -> float:
        """The lowest density that is shown."""
        return self._rule.floor

    def replay_rule(self) -> ShortlistRule:
        return self._rule

    def _description(self) -> str:
        return f"a shortlist with the floor {self.floor:.4g}"

    def _listing(self, whole: Instance) -> Listing:
        places = listed(whole, self.bounds, self.floor)
        return Listing(whole, places, shortened(whole, places, self._knapsack.horizon))

    def _shorten(self, row: int, whole: Instance) -> Instance:
        """Return what is played of the episode that a row is about to start."""
        self.listings[row] = self._listing(whole)
        return self.listings[row].played

    def _begin(self, rows: Ints, seeded: Ints) -> None:
        for row in rows.tolist():
            self._whole_episode(row)

    def _whole_episode(self, row: int) -> Instance:
        """Return all of a row's episode. Refuse one that was started beneath this wrapper, and so was not shortened."""
        if row not in self.listings or self.listings[row].played is not self._knapsack.episode(row):
            raise gym.error.ResetNeeded("Shortlist drops items when an episode starts: call reset() on it")
        return self.listings[row].whole


class Shortlist(Shortlisting, GuardedEnv):
    """Shows an agent only the items that are worth a decision, and rejects the others for it.

    Let D(d) be the weight of the items of density d or more in a mean episode, in capacities. The `floor` is the
    density at which D is `depth`, or lower where that would cost the optima over 0.5%. Both are measured once, on draws
    from the source, and stay as they are if another source is assigned. Items below the floor are dropped when an
    episode starts, and the others keep their progress.

    The wrapper appends two numbers to the observation, each clipped to [-4, 4]. `rarity` is -ln D(d), which is 0 at the
    price that just fills the knapsack. `slack` is ln(room left / time left), or 0 with the time hidden.

    Put it directly on the environment. Wrappers around it see only the items that are played, but `RecordRatio` reports
    the whole episode's optimum.

    Args:
        env: A single or a vector environment of one knapsack. For the second, this returns a vector wrapper.
        depth: How many times the items that are shown would fill the knapsack, in a mean episode.

    Raises:
        ValueError: The depth is not positive, the items are jobs or bookings, or another of this project's wrappers
            lies beneath.
        TypeError: `env` is no online knapsack.

    >>> env = Shortlist(gym.make("OnlineKnapsack-v0"))
    >>> round(env.floor, 1), env.observation_names[4:]
    (4.2, ('rarity', 'slack'))
    """

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        """Start an episode without the items below the floor."""
        with self._knapsack.shortening(self._shorten):
            return super().reset(seed=seed, options=options)

    def step(self, action: Any) -> SingleStep:
        """Step to the next item that is listed, and append its rarity and the slack."""
        wanted, before = self._before_step(action)
        with self._knapsack.shortening(self._shorten):  # A wrapper beneath may start the next episode.
            obs, reward, terminated, truncated, info = self.env.step(action)
        after = self._after_step(before, wanted)
        return self._show_next(obs, after), reward, terminated, truncated, info


class _VectorShortlist(Shortlisting, GuardedVectorEnv):
    """`Shortlist` on a vector environment."""

    def reset(self, *, seed: Seeds = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        with self._knapsack.shortening(self._shorten):
            return super().reset(seed=seed, options=options)

    def step(self, actions: ArrayLike) -> Step:
        wanted, before = self._before_step(actions)
        with self._knapsack.shortening(self._shorten):
            obs, rewards, terminated, truncated, infos = self.env.step(self._safe_to_pass(wanted))
        after = self._after_step(before, wanted)
        return self._show_next(obs, infos, before, after), rewards, terminated, truncated, infos


Shortlist._vector_form = _VectorShortlist


def shortlist_in(env: AnyEnv) -> Shortlisting | None:
    return next((layer for layer in wrappers_of(env) if isinstance(layer, Shortlisting)), None)


def as_played(episodes: list[Instance], env: AnyEnv) -> list[Instance]:
    """Return what an environment would play of some episodes: all of each, unless it has a shortlist."""
    shortlist = shortlist_in(env)
    return episodes if shortlist is None else [shortlist._listing(episode).played for episode in episodes]
