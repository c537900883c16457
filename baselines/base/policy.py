"""What all of this package's policies share, and those among them that post a price for each observation."""

from abc import ABC, abstractmethod

from numpy.typing import ArrayLike

from okp_gym.arrays import Floats
from okp_gym.policies import Answer, State, admitted, as_answer, as_rows
from okp_gym.problem import Bounds


class BasePolicy(ABC):
    """It decides on one observation or on a batch, and can tell a live desk its price."""

    bounds: Bounds

    @abstractmethod
    def predict(
        self,
        observation: ArrayLike,
        state: State = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> Answer:
        """Decide, as a Stable-Baselines3 model does.

        Args:
            observation: One, or a batch with a row for each episode.
            state: What the last call returned, or None.
            episode_start: For each row, whether an episode starts with it.
            deterministic: Whether a policy that could sample its actions should not.
            action_masks: The environment's. What they forbid is rejected.

        Returns:
            The action, or one for each row, and the state.

        Raises:
            ValueError: The observation or the state has the wrong shape.
        """

    @abstractmethod
    def quote(self, observation: Floats, state: State) -> float | None:
        """For `Admission`: the price now.

        Args:
            observation: A batch of one, whose density is ignored.
            state: What `predict` last returned.

        Returns:
            The lowest density that would be accepted, or None if there is no such price.
        """


class PricePolicy(BasePolicy):
    """Accepts an item exactly when its density is at least a price, which depends on the observation alone."""

    has_state = False

    @abstractmethod
    def _prices_for(self, rows: Floats) -> Floats: ...

    def predict(
        self,
        observation: ArrayLike,
        state: State = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> Answer:
        rows = as_rows(observation)
        actions = admitted(rows, self._prices_for(rows), Bounds(*self.bounds))
        return as_answer(observation, actions, action_masks), state

    def quote(self, observation: Floats, state: State) -> float:
        return float(self._prices_for(observation)[0])
