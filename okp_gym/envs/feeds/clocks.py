"""The progress that each row of a vector environment shows, where that is not the exact share of the items seen."""

import numpy as np

from okp_gym.arrays import Floats, Ints
from okp_gym.kernels.rules import PROGRESS
from okp_gym.problem.progress import expected_progress

# Each row's next so many moments lie in one array, so that a step reads them all without a loop over the rows.
_AHEAD = 256


class Clocks:
    """A row follows its instance's own progress if that has one, and else the expected count if there is one."""

    def __init__(self, rows: int, horizon: int | None) -> None:
        self._horizon = horizon
        self._stated: dict[int, Floats] = {}
        self._has_clock = np.zeros(rows, bool)
        self._ahead = np.empty((rows, _AHEAD))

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
        progress[timed] = self._read(rows[timed], positions[timed])

    def _read(self, rows: Ints, positions: Ints) -> Floats:
        places = positions % _AHEAD
        due = places == 0
        for row, position in zip(rows[due].tolist(), positions[due].tolist(), strict=True):
            coming = self._stated[row][position : position + _AHEAD]
            self._ahead[row, : len(coming)] = coming
        return self._ahead[rows, places]
