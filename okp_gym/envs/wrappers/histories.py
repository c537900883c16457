"""The earlier episodes that a wrapper gives to a predictor."""

from collections import deque

from okp_gym.policies.prediction import HISTORY, EpisodeInfo
from okp_gym.problem.instance import Instance

Histories = dict[int, deque[Instance]]
"""For each row, its latest episodes since it was last given a seed."""


def briefing_for(episode: Instance, row: int, histories: Histories, is_seeded: bool) -> EpisodeInfo:
    """Return what may be known before a row's new episode, which then joins the row's history."""
    if is_seeded or row not in histories:
        histories[row] = deque(maxlen=HISTORY)
    earlier = tuple(histories[row])
    histories[row].append(episode)
    return EpisodeInfo(1, [episode], earlier)
