"""Holding a fair window that a user's class states against the episodes that it played.

A violation alone is no refutation: a fair policy has some if it draws at random, or if it accepts one density and
rejects a higher one.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.evaluation.measuring import Play
from okp_gym.evaluation.playing import play
from okp_gym.kernels.rules import EDGE, in_window
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.problem.batch import Batch
from okp_gym.problem.instance import Instance
from okp_gym.problem.variants import picked
from okp_gym.problem.window import Window

_MOST_SUSPECTS = 5
_REPLAYS = 20  # A fair policy treats two like items in two given ways at most half of the time, so this is 2^-20.


def surely_inside(window: Window) -> Window:
    """Leave out the very start of a window, where rounding may put an item on either side of a jump in the price."""
    return Window(window.start + 2 * EDGE * (window.start > 0), window.end)


class _SuspectEpisode(NamedTuple):
    """An episode in whose window one item was `accepted`, and another that is at least as dense was `rejected`."""

    policy: AdaptedPolicy
    batch: Batch
    row: int
    accepted: int
    rejected: int
    description: str


class WindowTrial:
    """Gathers suspect episodes batch by batch. Any replay waits until the end, since a policy may remember it."""

    def __init__(self) -> None:
        self._suspects: list[_SuspectEpisode] = []

    def add(self, briefed: AdaptedPolicy, game: Play, violations: Ints) -> None:
        """Look among the episodes that have `violations` in the policy's own window."""
        if len(self._suspects) == _MOST_SUSPECTS or not violations.any():
            return
        met = game.utilizations_met()
        for row in np.flatnonzero(violations).tolist():
            own = slice(*game.batch.starts[row : row + 2])
            judged = _judged(briefed, game.batch, met, row)
            taken = np.where(judged & game.packed[own], game.batch.levels[own], np.inf)
            refused = np.where(judged & ~game.packed[own], game.batch.levels[own], -np.inf)
            accepted = int(taken.argmin())
            rejected = int(refused.argmax())
            if refused[rejected] >= taken[accepted]:
                description = _described(briefed, game.batch, met[own], row, accepted, rejected)
                self._suspects.append(_SuspectEpisode(briefed, game.batch, row, accepted, rejected, description))
            if len(self._suspects) == _MOST_SUSPECTS:
                return

    def refutation(self, deterministic: bool) -> str | None:
        """Describe the first suspect that shows one density to be treated in two ways, if any does."""
        for suspect in self._suspects:
            # A price that admits one density admits every higher one, so two such decisions show two prices.
            posts_price = suspect.policy.posting(len(suspect.batch)) is not None
            if posts_price and not suspect.policy.in_expectation:
                return suspect.description
            with suppress(Exception):  # One that cannot play again has shown nothing, and its results stand.
                if all(_repeats(suspect, plays, deterministic) for plays in (1, _REPLAYS)):
                    return suspect.description
        return None


def _window_of(briefed: AdaptedPolicy, row: int) -> Window:
    return (briefed.fair_window or Window(0.0, 0.0)).of_episode(row)


def _judged(briefed: AdaptedPolicy, batch: Batch, met: Floats, row: int) -> Bools:
    own = slice(*batch.starts[row : row + 2])
    start, end = surely_inside(_window_of(briefed, row))
    return np.asarray(in_window(met[own], batch.shares[own], start, end, False))  # type: ignore[arg-type]


def _described(briefed: AdaptedPolicy, batch: Batch, met: Floats, row: int, accepted: int, rejected: int) -> str:
    assert briefed.briefing is not None
    densities = batch.instances[row].densities
    first, second = (
        f"item {item + 1}, of density {densities[item]:.6g}, at utilization {met[item]:.4g}"
        for item in (accepted, rejected)
    )
    return (
        f"In episode {briefed.briefing.first + row + 1}, inside {_window_of(briefed, row)}, it accepted {first}, and "
        f"rejected {second}."
    )


def _repeats(suspect: _SuspectEpisode, plays: int, deterministic: bool) -> bool:
    """Whether both decisions come again in every play, inside the window, once the two items have one density."""
    policy = suspect.policy
    assert policy.briefing is not None and policy.unbriefed is not None
    episode = suspect.batch.instances[suspect.row]
    alone = policy.briefing.alone(suspect.row)
    new_draws = (alone.first + 1) << 32
    briefing = replace(alone.repeated(plays), first=new_draws + plays)
    briefed = policy.unbriefed.for_episodes(briefing)
    batch = Batch([_levelled(episode, suspect.accepted, suspect.rejected)] * plays, suspect.batch.bounds, clip=True)
    game = play(briefed, batch, deterministic)
    met = game.utilizations_met()
    pair = [suspect.accepted, suspect.rejected]
    are_judged = all(_judged(briefed, batch, met, row)[pair].all() for row in range(plays))
    return are_judged and bool((game.packed.reshape(plays, -1)[:, pair] == (True, False)).all())


def _levelled(episode: Instance, first: int, second: int) -> Instance:
    """Give the later of two items the density of the earlier, which changes nothing that comes before it."""
    earlier, later = sorted((first, second))
    factors = np.ones(len(episode))
    factors[later] = episode.densities[earlier] / episode.densities[later]
    return picked(episode, slice(None), factors)
