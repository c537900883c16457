"""One policy playing one batch of episodes."""

import math
from dataclasses import dataclass

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.guards.fairness import blank_memories
from okp_gym.kernels import rollout
from okp_gym.policies.player import Player, Posting
from okp_gym.problem.batch import Batch
from okp_gym.problem.window import Window

_MAP_SHAPE = (20, 50)


@dataclass
class Play:
    """Which of the batch's items were packed, and where each episode stands."""

    batch: Batch
    packed: Bools
    cursors: Records

    @property
    def values(self) -> Floats:
        return self.cursors["value"].copy()

    def violations(self, window: Window) -> Ints:
        batch, windows = self.batch, np.empty((len(self.batch), 2))
        windows[:, 0], windows[:, 1] = window
        memories = blank_memories(len(batch))
        return rollout.count_violations(
            self.cursors, batch.levels, batch.shares, batch.starts, self.packed, windows, memories, batch.scale[2]
        )

    def utilizations_met(self) -> Floats:
        """For each item, the utilization at its arrival; NaN if it was never offered or did not fit."""
        return rollout.met_at(self.cursors, self.batch.shares, self.batch.starts, self.packed)

    def acceptance(self) -> Floats:
        """How many items were accepted, and how many offered, in each cell of density level by utilization."""
        z = self.utilizations_met()
        met = ~np.isnan(z)
        places = ((x[met] * bins).astype(int) for x, bins in zip((self.batch.levels, z), _MAP_SHAPE, strict=True))
        cells = np.ravel_multi_index(tuple(places), _MAP_SHAPE, mode="clip")
        counts = [np.bincount(some, minlength=math.prod(_MAP_SHAPE)) for some in (cells[self.packed[met]], cells)]
        return np.array(counts, float).reshape(2, *_MAP_SHAPE)


def play(player: Player, batch: Batch, reveal_horizon: bool = True, deterministic: bool = True) -> Play:
    """Play a policy that has been briefed for this batch. Its decisions are those that stepping would give."""
    cursors = np.zeros(len(batch), rollout.CURSOR)
    cursors["next"], cursors["stop"] = batch.starts[:-1], batch.starts[1:]
    game = Play(batch, np.zeros(len(batch.values), bool), cursors)
    if (posting := player.posting(len(batch))) is not None:
        _by_prices(posting, game)
    else:
        _by_steps(player, game, reveal_horizon, deterministic)
    return game


def _by_prices(posting: Posting, game: Play) -> None:
    """A price moves only when an item is packed, so Python is asked once an acceptance, for all episodes."""
    batch, (prices, curve, shield) = game.batch, posting
    arrays = game.cursors, (batch.levels, batch.peaks, batch.shares, batch.values), game.packed
    if curve is not None:
        rollout.along_curve(*arrays, (*curve,), batch.scale)  # Numba takes a plain tuple much faster.
        return
    z, still_open = np.zeros(len(batch)), len(batch)
    while still_open:
        if shield is None:
            z, still_open = rollout.until_packed(*arrays, prices(z), batch.scale)
        else:
            z, still_open = shield.until_packed(*arrays, prices(z))


def _by_steps(player: Player, game: Play, reveal_horizon: bool, deterministic: bool) -> None:
    """Finished episodes keep their rows, since a policy's state is laid out by row."""
    batch, state = game.batch, None
    starting, going_on = np.ones(len(batch), bool), np.zeros(len(batch), bool)
    while True:
        obs, still_open = rollout.offer(game.cursors, batch.levels, batch.shares, batch.starts, reveal_horizon)
        if not still_open:
            return
        actions, state = player.predict(obs, state, starting, deterministic)
        rollout.apply_actions(game.cursors, batch.shares, batch.values, game.packed, actions)
        starting = going_on
