"""What `MarginReward` has charged for stays, and has yet to pay back."""

import numpy as np

from okp_gym.arrays import Ints
from okp_gym.envs.interface import Offers, Status
from okp_gym.envs.wrappers.wrapping import Knapsack
from okp_gym.kernels.bookings.occupancy import BOOKED, DURATION, SIZE
from okp_gym.kernels.columns import PROGRESS
from okp_gym.problem.instance import Instance, request_times, resource_count, times
from okp_gym.problem.quantities import span


class Deposits:
    """`held` is, for each row, room and time that has been charged for, as a share of all that its episode has.

    It fades over the time for which a usual request is on the books, and with the progress, so little is left for the
    last step to pay.
    """

    def __init__(self, rows: int, episodes: list[Instance]) -> None:
        waits = [sum(times(one)) - request_times(one) for one in episodes]
        self._usual_wait = float(np.concatenate(waits).mean()) or 1.0
        self._whole = np.zeros(rows)  # It is 0 until an episode has been seen.
        self.held = np.zeros(rows)

    def note(self, knapsack: Knapsack, status: Status) -> None:
        """Before a step, work out what accepting each request would be charged."""
        requests = status.offers.requests
        assert requests is not None
        for row in np.flatnonzero((knapsack.positions() == 0) | (self._whole == 0)).tolist() if status.resets else ():
            episode = knapsack.episode(row)
            self._whole[row] = resource_count(episode) * span(episode)
            self.held[row] = 0.0
        usage = requests[:, SIZE] * requests[:, DURATION]
        self._charges = np.where(status.offers.fits, usage / self._whole, 0.0)
        self._then = requests[:, BOOKED].copy()
        self._left = 1 - status.offers.observations[:, PROGRESS]

    def settle(self, actions: Ints, offers: Offers) -> None:
        """After the step, pay back what has faded, and charge for what was accepted."""
        assert offers.requests is not None
        passed = np.maximum(offers.requests[:, BOOKED] - self._then, 0.0)
        left = np.minimum(1 - offers.observations[:, PROGRESS], self._left)
        kept = np.exp(-passed / self._usual_wait) * left / np.maximum(self._left, 1e-9)
        self.held = self.held * kept + self._charges * actions
