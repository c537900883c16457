"""What the fairness rule and the shield have in common.

A guard holds the state of any number of episodes. It is shown each observation, which it returns with its state
appended, and then reviews the actions. Single environments, vector environments and policies all drive it in this way.
"""

from typing import Protocol

from okp_gym.arrays import Bools, Floats, Ints


class Guard(Protocol):
    columns: int
    overrules: bool

    def __len__(self) -> int: ...

    def restart(self, rows: Ints) -> None: ...

    def show(self, rows: Ints, obs: Floats, room: Bools) -> Floats: ...

    def review(self, actions: Ints) -> tuple[Ints, Bools]: ...
