"""What the fairness rule and the shield have in common.

A guard holds the state of any number of episodes. It is shown each observation, which it returns with its state
appended, and then reviews the actions. Single environments, vector environments and policies all drive it in this way.
"""

from typing import Protocol

from okp_gym.arrays import Bools, Floats, Ints


class Guard(Protocol):
    columns: int
    overrules: bool

    def __len__(self) -> int:
        """The number of episodes."""

    def restart(self, rows: Ints) -> None:
        """Forget the episodes in these rows."""

    def show(self, rows: Ints, obs: Floats, room: Bools, requests: Floats | None = None) -> Floats:
        """Note the items on offer and whether each fits. Returns the observations with `columns` more numbers.

        The shield for bookings also needs the `requests`, as `kernels.bookings` lays them out.
        """

    def review(self, actions: Ints) -> tuple[Ints, Bools]:
        """Judge the actions on the items last shown. Returns the actions to take, and which were objected to."""
