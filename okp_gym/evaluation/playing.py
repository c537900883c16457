"""One policy playing one batch of episodes."""

from dataclasses import dataclass

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints, Records
from okp_gym.guards.fairness import blank_memories
from okp_gym.kernels import rollout, scoring
from okp_gym.kernels.rules import TIE
from okp_gym.policies.player import Player, Posting
from okp_gym.policies.prediction import Briefing
from okp_gym.problem.batch import Batch
from okp_gym.problem.window import Window

_BANDS, _FILLS, _THIRDS = 20, 50, 3
_MOST_ITEMS = 2_000_000


@dataclass
class Play:
    """Which of the batch's items were packed, and where each episode stands."""

    batch: Batch
    packed: Bools
    cursors: Records

    @property
    def values(self) -> Floats:
        batch, values = self.batch, self.cursors["value"].copy()
        for row in np.flatnonzero(batch.free):  # Summed in the order of arrival, as the environment does.
            own = slice(*batch.starts[row : row + 2])
            values[row] = np.cumsum(batch.values[own] * (self.packed[own] | (batch.weights[own] == 0)))[-1]
        return values

    def violations(self, window: Window) -> Ints:
        batch, windows = self.batch, np.empty((len(self.batch), 2))
        windows[:, 0], windows[:, 1] = window
        memories = blank_memories(len(batch))
        return scoring.count_violations(
            self.cursors, batch.levels, batch.shares, batch.starts, self.packed, windows, memories, batch.scale[2]
        )

    def utilizations_met(self) -> Floats:
        """For each item, the utilization at its arrival; NaN if it was never offered or did not fit."""
        return scoring.met_at(self.cursors, self.batch.shares, self.batch.starts, self.packed)

    def unfairness(self) -> Floats:
        batch, taken = self.batch, np.flatnonzero(self.packed)
        tie = TIE / batch.scale[2]
        return scoring.unfairness(self.cursors, batch.levels, batch.peaks, batch.shares, batch.starts, taken, tie)

    def acceptance(self) -> tuple[Floats, Floats]:
        """How many items were accepted, and how many offered: by level and utilization, and by level and third."""
        batch, maps = self.batch, (np.zeros((2, _BANDS, _FILLS)), np.zeros((2, _BANDS, _THIRDS)))
        scoring.count_decisions(self.cursors, batch.levels, batch.shares, batch.starts, self.packed, *maps)
        return maps


def mean_values(
    player: Player,
    batch: Batch,
    plays: int,
    rng: np.random.Generator,
    reveal_horizon: bool = True,
    deterministic: bool = True,
) -> tuple[Floats, Bools]:
    """Each episode's mean value over unrelated plays, and which items one of those plays packed."""
    values, together = np.zeros(len(batch)), max(min(_MOST_ITEMS // len(batch.values), plays), 1)
    for done in range(0, plays, together):
        copies = min(together, plays - done)
        many = batch if copies == 1 else Batch([*batch.instances] * copies, batch.bounds, clip=True)
        game = play(
            player.for_episodes(Briefing.for_trials(many.instances, int(rng.integers(2**31)))),
            many,
            reveal_horizon,
            deterministic,
        )
        values += game.values.reshape(copies, -1).sum(axis=0)
    return values / plays, game.packed[: len(batch.values)]


def play(player: Player, batch: Batch, reveal_horizon: bool = True, deterministic: bool = True) -> Play:
    """Play a policy that has been briefed for this batch. Its decisions are those that stepping would give."""
    game = Play(batch, np.zeros(len(batch.values), bool), batch.cursors())
    if (posting := player.posting(len(batch))) is not None:
        _by_prices(posting, game)
    else:
        with player.seeded():
            _by_steps(player, game, reveal_horizon, deterministic)
    return game


def _by_prices(posting: Posting, game: Play) -> None:
    """A price moves only when an item is packed, so Python is asked once an acceptance, for all episodes."""
    batch, (prices, curve, shield) = game.batch, posting
    arrays = game.cursors, batch.items, game.packed
    if curve is not None:
        rollout.along_curve(*arrays, (*curve,), batch.scale)  # Numba takes a plain tuple much faster.
        return
    z, still_open = np.zeros(len(batch)), len(batch)
    while still_open:
        if len(posted := prices(z)) != len(z):
            raise ValueError(f"a posting must give one price for each of the {len(z)} episodes, not {len(posted)}")
        if shield is None:
            z, still_open = rollout.until_packed(*arrays, posted, batch.scale)
        else:
            z, still_open = shield.until_packed(*arrays, posted)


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
