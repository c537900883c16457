"""What the fairness rule and the shield have in common.

A guard holds the state of any number of episodes. It is shown each observation, which it returns with its state
appended, and then reviews the actions. Single environments, vector environments and policies all drive it in this way.
"""

import warnings
from typing import Protocol

from okp_gym.arrays import Bools, Floats, Ints
from okp_gym.kernels.columns import Names
from okp_gym.policies.inheritance import is_ours

FIXED_TERMS = frozenset({"alpha", "start", "price", "enforce", "straddle", "ratio", "limits"})


class Guard(Protocol):
    overrules: bool

    @property
    def names(self) -> Names:
        """Of the columns that it appends."""

    def __len__(self) -> int:
        """The number of episodes."""

    def restart(self, rows: Ints) -> None:
        """Forget the episodes in these rows."""

    def show(self, rows: Ints, obs: Floats, room: Bools, requests: Floats | None = None) -> Floats:
        """Note the items on offer and whether each fits. Returns the observations with its columns appended.

        The shield for bookings also needs the `requests`, as `kernels.bookings.occupancy` lays them out.
        """

    def review(self, actions: Ints) -> tuple[Ints, Bools]:
        """Judge the actions on the items last shown. Returns the actions to take, and which were objected to."""


def refuse_assignment(wrapper: object, name: str) -> None:
    """A guard is built once, from its terms. A user's subclass may have a use for the name, and is only warned."""
    message = f"{name} is fixed when the wrapper is built, and assigning it changes no decision: build a new wrapper"
    if is_ours(type(wrapper)):
        raise AttributeError(message)
    warnings.warn(message, stacklevel=3)
