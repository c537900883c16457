"""OnlineKnapsack-v0, in plain Python."""

from typing import Any

import gymnasium as gym

from okp_gym.arrays import Floats
from okp_gym.envs.actions import accepts
from okp_gym.envs.single_base import SingleEnv
from okp_gym.kernels.rules import density_level, fits, is_full, to_ticks, utilization
from okp_gym.problem.bounds import scale_of
from okp_gym.problem.instance import sizes
from okp_gym.problem.progress import expected_progress


class OnlineKnapsackEnv(SingleEnv):
    """The environment that `gym.make("OnlineKnapsack-v0")` builds. Each item is accepted or rejected for good.

    The observation has four numbers from 0 to 1. `level` is the item's density d as ln(d/L)/ln(U/L), `share` is its
    weight as a share of the capacity, `utilization` is the share in use, and `progress` is the share of the episode
    that has passed.

    Action 1 accepts the item, and 0 rejects it. Accepting an item that does not fit is a rejection. The reward is the
    accepted value divided by U times the capacity. The episode terminates when the items run out or the knapsack is
    full.

    `info` holds the `value` accepted so far, the `action_mask` for the item on offer, and `did_not_fit`, which says
    that this step accepted an item that had no room.

    A subclass may override `reward` and `observation`. It can read the current `instance`, the `position` of the item
    on offer, and the `value` accepted.

    Args:
        source: Where episodes come from: a generator, traces, text as on the command line, a path or a dictionary.
            The default is `PowerLaw()`.
        reveal_horizon: False shows 0 in place of the progress, which is the paper's model.
        render_mode: "ansi", "rgb_array", "human" or None.
        clip: Whether an item outside the source's bounds has its level clipped, where it would be an error.
        dtype: "float64" or "float32". With the second, observations are rounded and `info` holds numpy scalars.
        horizon: The number of items expected.
        **unknown: Any other argument is an error. `bounds`, for one, belongs to the source.

    Raises:
        ValueError: The source's jobs leave, or `horizon` is given with the time hidden.

    >>> from okp_gym import Instance
    >>> env = OnlineKnapsackEnv()
    >>> obs, info = env.reset(options={"instance": Instance([2, 50], [0.5, 0.5])})
    >>> obs, reward, terminated, truncated, info = env.step(1)
    >>> info["value"], obs[2:].tolist()
    (2.0, [0.5, 0.5])
    """

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        """Start an episode with an empty knapsack.

        Args:
            seed: Fixes this episode and all later ones, whatever the actions.
            options: `{"instance": ...}` plays that instance in place of the source's next.

        Returns:
            The first item's observation, and the info.

        Raises:
            ValueError: An item lies outside the bounds, and the environment does not clip.
        """
        super().reset(seed=seed)
        self.instance = self._next_episode(options)
        self.position = 0
        self.value = 0.0
        self._used = 0  # Room is counted in whole ticks, so that sums are exact.
        self._utilization = 0.0
        self._count = len(self.instance)
        self._weights = sizes(self.instance)  # These are 0 for items that are free or worthless.
        self._scale = scale_of(self.bounds)
        self._under_way = True
        self._offer_item()
        return self.observation(), self._info(did_not_fit=False)

    def step(self, action: Any) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        """Decide on the item on offer.

        Args:
            action: 1 to accept it, 0 to reject it.

        Returns:
            The next observation, the reward, terminated, truncated (always False), and the info.

        Raises:
            ValueError: The action is neither 0 nor 1.
            gymnasium.error.ResetNeeded: No episode is under way.
        """
        if not self._under_way:
            raise gym.error.ResetNeeded("no episode is under way: call reset() before step()")
        self._accepted = accepts(action)
        self._steps += 1

        gain = 0.0
        did_not_fit = False
        if self._item_weight == 0:  # There is nothing to decide.
            gain = self._item_value
        elif self._accepted and self._fits:
            gain = self._item_value
            self._used += self._item_ticks
            self._utilization = utilization(self._used)
        elif self._accepted:
            did_not_fit = True
        self.value += gain
        self.position += 1

        terminated = self.position == self._count or is_full(self._used)
        if terminated:
            self._under_way = False
            gain += self._collect_free_items()
        self._offer_item()
        return self.observation(), self.reward(gain), terminated, False, self._info(did_not_fit)

    def reward(self, gain: float) -> float:
        """What a step pays. It is called once the next item is on offer.

        Args:
            gain: The value that the step packed, in the user's units.

        Returns:
            That value over U·B.
        """
        return gain / (self.bounds.high * self.instance.capacity)

    def _offer_item(self) -> None:
        """Describe the item at `position`. After the end there is none, and its level and share are 0."""
        level = 0.0
        share = 0.0
        if self._under_way:
            self._item_value = self.instance.values.item(self.position)
            self._item_weight = self._weights.item(self.position)
            share = self._item_weight / self.instance.capacity
            if self._item_weight > 0:
                level = density_level(self._item_value / self._item_weight, self._scale)
            elif self._item_value > 0:  # It is free, so as dense as can be.
                level = density_level(self.bounds.high, self._scale)
        self._item_ticks = to_ticks(share)
        self._fits = fits(self._used, self._item_ticks)
        self._numbers = (level, share if share < 1 else 1.0, self._utilization, self._progress())
        if self._viewer:
            self._viewer.update(self._numbers, self.value, ended=not self._under_way)

    def _progress(self) -> float:
        if not self.reveal_horizon:
            return 0.0
        if self.position == self._count:
            return 1.0
        if self.instance.progress is not None:
            return self.instance.progress.item(self.position)
        if self.horizon is not None:
            return float(expected_progress(self.position, self.horizon))
        return self.position / self._count

    def _collect_free_items(self) -> float:
        """A full knapsack ends the episode, but the items of weight 0 that are still to come fit all the same."""
        before = self.value
        coming = slice(self.position, None)
        for value in self.instance.values[coming][self._weights[coming] == 0].tolist():
            self.value += value
        return self.value - before
