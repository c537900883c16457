"""What the single environments share, apart from dynamics: episodes, `info`, rendering and what wrappers ask."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import DTypeLike

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.envs.interface import Ending, Offers, SingleStatus, Status
from okp_gym.envs.setup import Setup, refuse_unknown
from okp_gym.kernels.columns import COLUMNS
from okp_gym.policies.env_settings import record_training
from okp_gym.problem.instance import Instance
from okp_gym.problem.ranges import breaks_weight
from okp_gym.problem.window import Window
from okp_gym.readers.source_spec import SourceLike
from okp_gym.sources.protocol import episodes_of
from okp_gym.upgrades import pickles

_MASKS = {False: np.array([1, 0], np.int8), True: np.array([1, 1], np.int8)}
_NO_ROWS = np.arange(0)
_THE_ROW = np.arange(1)


class SingleEnv(Setup, gym.Env[Floats, Any]):
    """A subclass's `reset` and `step` keep these members up to date."""

    metadata = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 10}  # noqa: RUF012

    instance: Instance
    position: int
    value: float
    _numbers: tuple[float, ...] = (0.0,) * COLUMNS  # The observation.
    _fits = False
    _requests: Floats | None = None  # On a calendar, the one on offer.
    _accepted = False
    _under_way = False
    _steps = 0
    _resets = 0
    _ending: Ending | None = None
    _ended_at = -1  # The count of steps when `_ending` was kept.
    __setstate__ = pickles.single_env

    def __init__(
        self,
        source: SourceLike = None,
        reveal_horizon: bool = True,
        render_mode: str | None = None,
        *,
        clip: bool = False,
        dtype: DTypeLike = "float64",
        horizon: int | None = None,
        **unknown: Any,
    ) -> None:
        refuse_unknown(unknown)
        super().__init__(source, reveal_horizon, horizon, clip, dtype)
        self.render_mode = render_mode
        self.observation_space = self._observation_space()
        self.action_space = gym.spaces.Discrete(2)
        self._viewer = None if render_mode is None else self._viewer_for(render_mode)
        self._numpy_info = self.dtype != np.float64
        self._stream: Iterator[Instance] | None = None
        self._stream_rng: np.random.Generator | None = None

    def observation(self) -> Floats:
        """What the agent sees now. A subclass may append to it, and must then widen `observation_space`.

        Returns:
            A new array.
        """
        return np.array(self._numbers, self.dtype)

    def action_masks(self) -> Bools:
        """Which actions are possible for the item now on offer.

        Returns:
            Two booleans, for rejecting and accepting.
        """
        return np.array([True, self._fits])

    def render(self) -> Any:
        """Show the knapsack, the item on offer and past decisions.

        Returns:
            Text for the mode "ansi", pixels for "rgb_array", and otherwise None.
        """
        return self._viewer.render() if self._viewer else None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._viewer:
            self._viewer.close()

    def status(self) -> Status:
        """For wrappers: where the environment truly stands, whatever a subclass shows.

        Returns:
            The item on offer, the latest action, and the counts of steps and resets.
        """
        actions = np.array([self._accepted], np.int64)
        endings = (self._ending,) if self._ending and self._ended_at == self._steps else ()
        return Status(self._offers(), actions, self._steps, self._resets, _NO_ROWS, endings)

    def single_status(self) -> SingleStatus:
        """For wrappers: the same without arrays.

        Returns:
            The true observation, the latest action, and the counts of items, steps and resets.
        """
        position = self.position if self._resets else 0
        return SingleStatus(self._numbers, self._fits, self._accepted, position, self._steps, self._resets)

    def positions(self) -> Ints:
        """For wrappers: how far the episode has come.

        Returns:
            An array of one number, the items decided so far.
        """
        return np.array([self.position if self._resets else 0])

    def packed_values(self) -> Floats:
        """For wrappers: what the episode has earned.

        Returns:
            An array of one number, the value packed so far.
        """
        return np.array([self.value if self._resets else 0.0])

    def episode(self, row: int) -> Instance:
        """For wrappers: the episode under way.

        Args:
            row: Always 0 here.

        Returns:
            Its instance.
        """
        return self.instance

    def check_weights(self, rows: Ints, max_weight: float) -> None:
        """For wrappers: hold the episode under way to a largest weight, unless the environment clips.

        Args:
            rows: Always [0] here.
            max_weight: As a share of the capacity.

        Raises:
            ValueError: An item that could fit is heavier.
        """
        breaks_weight(self.instance, max_weight, self._clip)

    def draw_window(self, row: int, window: Window) -> None:
        """For wrappers: have `render` show a fair window.

        Args:
            row: Always 0 here.
            window: Its start and its end.
        """
        if self._viewer:
            self._viewer.window = window

    def draw_violation(self, row: int) -> None:
        """For wrappers: have `render` mark the decision on the item now on offer as unfair.

        Args:
            row: Always 0 here.
        """
        if self._viewer:
            self._viewer.mark_violation()

    def _next_episode(self, options: dict[str, Any] | None) -> Instance:
        """The instance that the options ask for, or else the source's next."""
        record_training()
        if self._stream is None or self._stream_rng is not self.np_random:
            self._stream = episodes_of(self.source, self.np_random)
            self._stream_rng = self.np_random
        instance = self._instance_in(options)
        if instance is None:
            instance = self._checked(next(self._stream))
        if self._shorten is not None:
            instance = self._shorten(0, instance)
        if self._resets and self.position:
            self._ending = Ending(_THE_ROW, self._offers(), self.packed_values())
            self._ended_at = self._steps
        self._resets += 1
        if self._viewer:
            self._viewer.clear()
        return instance

    def _offers(self) -> Offers:
        return Offers(np.array([self._numbers]), np.array([self._fits]), self._requests)

    def _info(self, did_not_fit: bool) -> dict[str, Any]:
        mask = _MASKS[self._fits].copy()
        if self._numpy_info:  # Libraries that ask for float32 want a dtype on everything.
            return {"value": np.float64(self.value), "action_mask": mask, "did_not_fit": np.bool_(did_not_fit)}
        return {"value": self.value, "action_mask": mask, "did_not_fit": did_not_fit}

    def _change_source(self) -> None:
        self._stream = None
