"""The wrapper that reports OPT/ALG at the end of each episode."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from okp_gym.arrays import Bools
from okp_gym.envs.ctif_penalty import Penalising
from okp_gym.envs.interface import Status
from okp_gym.envs.vector_calls import SingleStep, Step, masked_info
from okp_gym.envs.wrappers.shortlist import Listing, Shortlisting, shortlist_in
from okp_gym.envs.wrappers.wrapping import AnyEnv, SingleWrapping, VectorWrapping, Wrapping
from okp_gym.policies.env_settings import wrappers_of
from okp_gym.problem.instance import Instance
from okp_gym.problem.solvers.optimum import known_optimum, ratios_of
from okp_gym.problem.variants import picked

_ENDED = -1  # A position that no episode has, so that the next is seen to be new.


class _Ratios(Wrapping):
    """What `RecordRatio`, single or vector, keeps of each row's episode."""

    _shortlist: Shortlisting | None = None

    def __init__(self, env: AnyEnv) -> None:
        self._wrap(env)
        self._fairness = next((layer for layer in wrappers_of(env) if isinstance(layer, Penalising)), None)
        self._shortlist = shortlist_in(env)
        self._episodes: dict[int, Instance | Listing] = {}
        self._positions = np.full(len(self._rows), _ENDED)
        self._earlier_violations = np.zeros(len(self._rows), np.int64)

    def _before_step(self) -> Status:
        """Note the episodes that are new, and return the status."""
        status = self._knapsack.status()
        positions = self._knapsack.positions()
        is_new = (positions == 0) | (positions != self._positions)
        for row in np.flatnonzero(is_new).tolist() if status.resets else ():
            listing = self._shortlist and self._shortlist.listings.get(row)
            self._episodes[row] = listing or self._knapsack.episode(row)
        if self._fairness is not None:
            self._earlier_violations = np.where(is_new, self._fairness.flag_counts, self._earlier_violations)
        self._positions = positions
        return status

    def _after_step(self, before: Status, terminated: Bools, ended: Bools) -> dict[str, Any]:
        """Count the step, and return the columns for the info of the rows that it has ended, if there are any."""
        after = self._knapsack.status()
        self._positions += after.steps - before.steps
        if not ended.any():
            return {}
        optima = np.zeros(len(ended))
        for row in np.flatnonzero(ended).tolist():
            optima[row] = known_optimum(self._offered(row, terminated[row])).upper_bound
        self._positions[ended] = _ENDED
        ratios = ratios_of(optima, after.values_after_step(self._knapsack.packed_values()))
        summary: dict[str, Any] = {"optimum": optima, "ratio": ratios * ended}
        if self._fairness is not None:
            summary["ctif_violations"] = (self._fairness.flag_counts - self._earlier_violations) * ended
        return summary

    def _offered(self, row: int, terminated: bool) -> Instance:
        """Return a row's whole episode or, if that was cut short, all its items up to the last that was decided."""
        episode = self._episodes[row]
        whole = episode.whole if isinstance(episode, Listing) else episode
        if terminated:
            return whole
        decided = self._positions[row]
        return picked(whole, slice(episode.places[decided - 1] + 1 if isinstance(episode, Listing) else decided))


class RecordRatio(_Ratios, SingleWrapping):
    """Adds `optimum` and `ratio` to the `info` of an episode's last step, for a learning curve that can be read.

    The ratio is OPT/ALG as `evaluate` gives it, and is infinite if nothing was packed. If a time limit cut the episode
    short, the optimum is that of the items offered so far. It includes those that a `Shortlist` dropped. Around a
    `CTIFPenalty` the wrapper also adds `ctif_violations`, the number of steps that were flagged, which with `enforce`
    are those that were reversed.

    Stable-Baselines3 logs these with `Monitor(env, info_keywords=("ratio", "ctif_violations"))`.

    Args:
        env: A single or a vector environment. For the second, this returns a vector wrapper.

    Raises:
        TypeError: `env` is no online knapsack.

    >>> import gymnasium as gym
    >>> from okp_gym import Instance
    >>> env = RecordRatio(gym.make("OnlineKnapsack-v0"))
    >>> obs, info = env.reset(options={"instance": Instance([1, 3], [1, 1])})
    >>> float(env.step(1)[-1]["ratio"])
    3.0
    """

    def step(self, action: Any) -> SingleStep:
        """Step, and if the episode has ended, add its summary to the info."""
        before = self._before_step()
        obs, reward, terminated, truncated, info = self.env.step(action)
        summary = self._after_step(before, np.array([terminated]), np.array([terminated or truncated]))
        info |= {key: column[0] for key, column in summary.items()}
        return obs, float(reward), terminated, truncated, info


class _VectorRecordRatio(_Ratios, VectorWrapping):
    """`RecordRatio` on a vector environment."""

    def step(self, actions: ArrayLike) -> Step:
        before = self._before_step()
        obs, rewards, terminated, truncated, infos = self.env.step(actions)
        ended = terminated | truncated
        last_infos = infos.get("final_info", infos)  # After a same-step reset, the rest belongs to the new episodes.
        last_infos |= masked_info(self._after_step(before, terminated, ended), ended)
        return obs, rewards, terminated, truncated, infos


RecordRatio._vector_form = _VectorRecordRatio
