"""One policy playing one batch of episodes."""

import math
from dataclasses import dataclass

import numpy as np

from okp_gym import checks
from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.batch import Batch
from okp_gym.guards import blank_memories
from okp_gym.kernels import play as kernels
from okp_gym.policy import Policy, Posting, posting_of
from okp_gym.window import Window

_MAP_SHAPE = (20, 50)


@dataclass
class Play:
    """Which of the batch's items were packed, and where each episode stands."""

    batch: Batch
    packed: Bools
    cursors: np.ndarray

    @property
    def values(self) -> Floats:
        return self.cursors["value"].copy()

    def violations(self, window: Window) -> Ints:
        batch, windows = self.batch, np.empty((len(self.batch), 2))
        windows[:, 0], windows[:, 1] = window
        memories = blank_memories(len(batch))
        return kernels.count_violations(
            self.cursors, batch.levels, batch.shares, batch.starts, self.packed, windows, memories, batch.scale[2]
        )

    def utilizations_met(self) -> Floats:
        """For each item, the utilization at its arrival; NaN if it was never offered or did not fit."""
        return kernels.met_at(self.cursors, self.batch.shares, self.batch.starts, self.packed)

    def acceptance(self) -> Floats:
        """How many items were accepted, and how many offered, in each cell of density level by utilization."""
        z = self.utilizations_met()
        met = ~np.isnan(z)
        places = ((x[met] * bins).astype(int) for x, bins in zip((self.batch.levels, z), _MAP_SHAPE, strict=True))
        cells = np.ravel_multi_index(tuple(places), _MAP_SHAPE, mode="clip")
        counts = [np.bincount(some, minlength=math.prod(_MAP_SHAPE)) for some in (cells[self.packed[met]], cells)]
        return np.array(counts, float).reshape(2, *_MAP_SHAPE)


def play(policy: Policy, batch: Batch, reveal_horizon: bool = True, deterministic: bool = True) -> Play:
    """Play a policy that has been briefed for this batch. Its decisions are those that stepping would give."""
    cursors = np.zeros(len(batch), kernels.CURSOR)
    cursors["next"], cursors["stop"] = batch.starts[:-1], batch.starts[1:]
    game = Play(batch, np.zeros(len(batch.values), bool), cursors)
    if (posting := posting_of(policy, len(batch))) is not None:
        _by_prices(posting, game)
    else:
        _by_steps(policy, game, reveal_horizon, deterministic)
    return game


def _by_prices(posting: Posting, game: Play) -> None:
    """A price moves only when an item is packed, so Python is asked once an acceptance, for all episodes."""
    batch, (prices, curve, shield) = game.batch, posting
    arrays = game.cursors, (batch.levels, batch.peaks, batch.shares, batch.values), game.packed
    if curve is not None:
        kernels.along_curve(*arrays, curve, batch.scale)
        return
    z, still_open = np.zeros(len(batch)), len(batch)
    while still_open:
        if shield is None:
            z, still_open = kernels.until_packed(*arrays, prices(z), batch.scale)
        else:
            z, still_open = kernels.until_packed_shielded(*arrays, prices(z), batch.scale, shield.ledgers, shield.heaps)
            shield.keep_a_slot_free(shield.ledgers["entries"].max())


def _by_steps(policy: Policy, game: Play, reveal_horizon: bool, deterministic: bool) -> None:
    """Finished episodes keep their rows, since a policy's state is laid out by row."""
    batch, state = game.batch, None
    starting, going_on = np.ones(len(batch), bool), np.zeros(len(batch), bool)
    while True:
        obs, still_open = kernels.offer(game.cursors, batch.levels, batch.shares, batch.starts, reveal_horizon)
        if not still_open:
            return
        actions, state = policy.predict(obs, state=state, episode_start=starting, deterministic=deterministic)
        kernels.apply_actions(
            game.cursors, batch.shares, batch.values, game.packed, checks.actions(actions, len(batch))
        )
        starting = going_on
