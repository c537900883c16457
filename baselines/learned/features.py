"""What a trained agent's price is computed from. These are part of the stored formats, and saved models name them."""

from typing import Any

import numpy as np

from okp_gym.arrays import Floats
from okp_gym.policies import (
    COLUMNS,
    COMMITTED,
    CTIF_NAMES,
    EXACT_SHIELD_NAMES,
    FORECAST_NAMES,
    JOB_TERMS,
    KNOTS,
    MARGIN,
    PROGRESS,
    SHARE,
    STAY,
    TERMS,
    UTILIZATION,
    BookingRule,
    from_end,
    job_terms,
    shield_terms,
)

SITUATION_COLUMNS = 6
JUDGED = from_end(CTIF_NAMES, "ctif_judged")
# An agent that is told a prediction has it directly after the environment's columns.
PREDICTED_LEVEL = COLUMNS + FORECAST_NAMES.index("predicted_level")
_EARNED = from_end(EXACT_SHIELD_NAMES, "shield_earned")
_RESERVE = from_end(EXACT_SHIELD_NAMES, "shield_reserve")


def situation(obs: Any, xp: Any = np) -> Any:
    """What a price may depend on, the item's density aside. `xp` is numpy, or torch while training.

    The right price follows the room left over the time left, which the logarithms make a straight line.
    """
    z = obs[:, UTILIZATION]
    progress = obs[:, PROGRESS]
    log_room = xp.log(1.01 - z)
    log_time = xp.log(1.002 - progress)
    inputs = [
        2 * z - 1,
        2 * progress - 1,
        log_room / 2 + 0.5,
        log_time / 2 + 0.5,
        (log_time - log_room) / 2,
        10 * obs[:, SHARE],
    ]
    return xp.stack(inputs, 1)  # Each is scaled to about [-1, 1].


def appended_inputs(obs: Any, predicted_range: Any = None, xp: Any = np) -> Any:
    """The columns after the first four, as a price may depend on them. `predicted_range` is for an agent that is told.

    The premium is hidden, since it tells the density. The predicted level is clipped to the range, because a network
    that extrapolates to a rare one can ask more than any item offers.
    """
    if predicted_range is None:
        return obs[:, COLUMNS:]
    predicted_level = obs[:, [PREDICTED_LEVEL]].clip(*predicted_range)
    return xp.concatenate([predicted_level, xp.zeros_like(predicted_level), obs[:, COLUMNS + len(FORECAST_NAMES) :]], 1)


def rule_terms(obs: Any, count: int, xp: Any = np) -> Any:
    """The first `count` terms of the price rule that a network corrects. Any past TERMS are for the exact shield.

    The surplus is the room left less the time left, over their sum: re-solving's price is a function of it alone.
    A rule for jobs that leave has other terms, and is told by their number, since saved models pass no more.
    """
    z = obs[:, UTILIZATION]
    time = obs[:, PROGRESS]
    share = obs[:, SHARE]
    if count == JOB_TERMS:
        return xp.stack(job_terms(z, share, time, obs[:, STAY], obs[:, COMMITTED]), 1)
    room = 1 + MARGIN - z
    left = 1 + MARGIN - time
    late = time**8
    surplus = (room - left) / (room + left)
    knot_numbers = xp.cumsum(xp.ones_like(obs[:1, [0] * KNOTS]), 1) - 1  # In the observations' own type and place.
    knots = (1 - abs((surplus[:, None] + 1) * ((KNOTS - 1) / 2) - knot_numbers)).clip(0)
    terms = [time, time**2, late, time * surplus, late * surplus, share / (share + room)]
    if count > TERMS:
        terms += shield_terms(z, share, earned=obs[:, _EARNED], reserve=obs[:, _RESERVE])
    return xp.concatenate([knots, xp.stack(terms, 1)], 1)


def booking_levels(obs: Floats, weights: Floats, departures: bool, span: float) -> Floats:
    """The levels of a rule for bookings, which is no weighted sum of terms. Saved models name this function."""
    return BookingRule(np.asarray(weights, float), departures).levels(obs, span)
