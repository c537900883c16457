"""The best online policy, where the items' distribution is known."""

from functools import cached_property

import numpy as np

from baselines.base.policy import PricePolicy
from okp_gym.arrays import Floats
from okp_gym.policies import PROGRESS, SHARE, UTILIZATION
from okp_gym.problem import EXACT, Window, in_window, worth_to_come
from okp_gym.sources import Source, bounds_of, item_law_of

_LARGEST_TABLE = 100_000_000


class Bellman(PricePolicy):
    """The online policy with the greatest expected value, for a source of independent items.

    It knows the items' distribution and reads the horizon from the observation. `expected_value` is what it
    earns in an episode on average, which no policy can beat.

    With `alpha`, it asks one `price` of every item that lies wholly inside the window [0, alpha], and is the yardstick
    for a fair agent. Its `expected_value` is then the most that a policy with one price there can expect. That bounds
    the mean value, and not strictly the mean OPT/ALG.

    Args:
        source: `PowerLaw`, `CloudJobs`, or another with an `item_law`.
        alpha: The length of the fair window, as a share of the capacity. With 0, `fair_window` and `price` are None.

    Raises:
        ValueError: The source has no such law, its table would be too large, or `alpha` is not from 0 to 1.
    """

    role = "oracle"  # Nobody knows the true distribution of real items.
    needs_horizon = True
    timekeeping = EXACT
    about = "knows the distribution of items and the horizon"
    # Only a policy with a window sets these, so pickles that lack them need no upgrade.
    _window: Window | None = None
    price: float | None = None

    def __init__(self, source: Source, alpha: float = 0.0) -> None:
        window = Window.of(alpha)
        self.bounds = bounds_of(source)
        law = item_law_of(source)
        if law is None:
            raise ValueError(
                f"the Bellman policy needs independent items of a known law, which {type(source).__name__} lacks"
            )
        self._law = law
        if law.items * law.units * len(law.sizes) > _LARGEST_TABLE:
            raise ValueError(f"the Bellman table for {law.items} items and {law.units} steps of capacity is too large")
        self._worth, price = worth_to_come(*law, window.end)
        self.expected_value = float(self._worth[0, -1])
        if price is not None:
            self._window = window
            self.price = price
            self.about = (
                f"{self.about}, and asks {price:.4g} in {window}. No policy with one price there can expect more "
                "value, although one may have a lower mean OPT/ALG"
            )

    @cached_property
    def fair_window(self) -> Window | None:
        return self._window

    def _prices_for(self, rows: Floats) -> Floats:
        """The window's price for an item that it judges. Otherwise, what each unit of its room would earn later."""
        items = self._law.items
        units = self._law.units
        step = self._law.step
        later = np.minimum(np.rint(rows[:, PROGRESS] * items).astype(int) + 1, items)
        room = np.maximum(units - np.rint(rows[:, UTILIZATION] / step).astype(int), 0)
        size = np.maximum(np.rint(rows[:, SHARE] / step).astype(int), 1)
        prices = (self._worth[later, room] - self._worth[later, np.maximum(room - size, 0)]) / (size * step)
        if self.fair_window is not None:
            start, end = self.fair_window
            judged = in_window(rows[:, UTILIZATION], rows[:, SHARE], start, end, False)  # type: ignore[arg-type]
            prices[judged] = self.price
        return prices
