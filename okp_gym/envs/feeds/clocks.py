"""The progress that each row of a vector environment shows, where that is not the exact share of the items seen."""

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.columns import PROGRESS
from okp_gym.problem.progress import expected_progress


class Clocks:
    """A row follows its instance's own progress if that has one, and else the expected count if there is one."""

    def __init__(self, rows: int, horizon: int | None) -> None:
        self._horizon = horizon
        self._stated: dict[int, Floats] = {}
        self._has_clock = np.zeros(rows, bool)

    @property
    def has_any(self) -> bool:
        return bool(self._stated)

    def start(self, row: int, progress: Floats | None) -> None:
        self._has_clock[row] = progress is not None
        if progress is None:
            self._stated.pop(row, None)
        else:
            self._stated[row] = progress

    def write(self, obs: Floats, rows: Ints, positions: Ints) -> None:
        """Replace the exact progress in these rows' observations. Where the items have run out, it stays 1."""
        progress = obs[:, PROGRESS]
        under_way = progress < 1
        if self._horizon is not None:
            progress[under_way] = expected_progress(positions[under_way], self._horizon)
        timed = under_way & self._has_clock[rows]
        places = zip(rows[timed].tolist(), positions[timed].tolist(), strict=True)
        progress[timed] = [self._stated[row][position] for row, position in places]
