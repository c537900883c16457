"""The episodes that a predictor learns from."""

from typing import NamedTuple

from okp_gym import Traces
from okp_gym.problem import has_price
from okp_gym.sources.protocol import clips
from train.inputs.data import Data, training_count


class PredictorSplit(NamedTuple):
    """The episodes to train on, the later ones to validate on, and notes on any that were left out."""

    training: Traces
    validation: Traces
    notes: list[str]


def predictor_split(data: Data, seed: int, episodes: int) -> PredictorSplit:
    """Split a log, or draw `episodes` to train on and a quarter as many more. Each must have something to pack."""
    notes = []
    if isinstance(data.source, Traces):
        offered = list(data.source)
        priced = list(filter(has_price, offered))
        cut = training_count(len(priced))
    else:
        drawn, later = data.split(seed, episodes, max(episodes // 4, 2))
        offered = [*drawn, *later]
        priced = list(filter(has_price, offered))
        cut = min(sum(map(has_price, drawn)), len(priced) - 1)
        if len(drawn) < episodes:
            notes.append(
                f"The predictor trained on {len(drawn):,} episodes, and not on {episodes:,}, since they are so long "
                "that more would take too much memory."
            )
    if cut < 1:
        raise ValueError(
            f"training needs at least 2 episodes in which an item has a value and fits, and there are {len(priced)}. "
            "Check the capacity, and split a long table with --episode COLUMN or --window ROWS."
        )
    if len(priced) < len(offered):
        notes.append(
            f"{len(offered) - len(priced):,} of {len(offered):,} episodes have nothing to pack. They teach no price, "
            "so the predictor leaves them out."
        )
    shuffles = isinstance(data.source, Traces) and data.source.shuffle
    usable = Traces(priced, data.bounds, shuffle=shuffles, clip=clips(data.source))
    return PredictorSplit(usable[:cut], usable[cut:], notes)
