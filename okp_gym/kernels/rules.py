"""What fits, what is observed, what a price admits and what the fair window judges.

Room is counted in ticks, 2^60 to a knapsack. Integer sums are exact in any order, so the environment, the
evaluator and the solver cannot disagree on what fits.

The single environment calls these rules from Python at every step, where `min` and `max` cost several times what a
conditional does.
"""

import math

from okp_gym.arrays import Floats
from okp_gym.kernels.columns import COLUMNS, LEVEL, PROGRESS, SHARE, UTILIZATION
from okp_gym.kernels.jit import rule

FULL = 1 << 60
_FULL_AS_FLOAT = float(FULL)
# Far above the rounding of a sum of weights, far below one unit in a capacity of 10^10.
SLACK = 1 << 20
LIMIT = FULL + SLACK
EDGE = SLACK / FULL
# An item of value 0 or weight 0 has a share of 0. There is nothing to decide, so it is kept out by never fitting.
UNCONTESTED = 3 * FULL
# What a difference of utilizations can be off by, once observations have been rounded to float32.
FLOAT32_EDGE = 2.0**-21
# Densities this close, relatively, are equal: 0.3 / 0.1 meets a price of 3.
TIE = 1e-12

Scale = tuple[float, float, float]
"""`low, high, span`: L, U and ln(U/L). It is a plain tuple, which a kernel takes faster than a named one."""


@rule
def to_ticks(share: float) -> int:
    """The room taken by an item that weighs `share` of the capacity."""
    ticks = int((share if share < 2.0 else 2.0) * _FULL_AS_FLOAT)
    at_least_one = ticks if ticks > 1 else 1
    return at_least_one if share > 0.0 else UNCONTESTED


@rule
def fits(used: int, ticks: int) -> bool:
    return used + ticks <= LIMIT


@rule
def fits_alone(share: float) -> bool:
    """Whether an item fits in the empty knapsack: `fits(0, to_ticks(share))`, without the conversion."""
    return 0.0 < share <= 1.0 + EDGE


@rule
def is_full(used: int) -> bool:
    return used >= FULL - SLACK


@rule
def utilization(used: int) -> float:
    return min(used / FULL, 1.0)


@rule
def _above_low(density: float, scale: Scale) -> float:
    """d/L, with d clipped to the bounds."""
    low, high, _ = scale
    at_least_low = density if density > low else low  # Unlike `max`, this turns the NaN of 0/0 into L.
    return (at_least_low if at_least_low < high else high) / low


@rule
def _across_span(logarithm: float, scale: Scale) -> float:
    _, _, span = scale
    level = logarithm / span
    return level if level < 1.0 else 1.0


@rule
def density_level(density: float, scale: Scale) -> float:
    """ln(d/L) / ln(U/L), clipped to [0, 1]."""
    return _across_span(math.log(_above_low(density, scale)), scale)


@rule
def density_levels(densities: Floats, count: int, scale: Scale) -> None:
    """`density_level` in place. With the logarithm in a loop of its own, the other two are vectorised."""
    for i in range(count):
        densities[i] = _above_low(densities[i], scale)
    for i in range(count):
        densities[i] = math.log(densities[i])
    for i in range(count):
        densities[i] = _across_span(densities[i], scale)


@rule
def cutoff(price: float, scale: Scale) -> float:
    """The lowest level that a price admits."""
    low, _, span = scale
    if price <= 0.0:
        return -math.inf
    return (math.log(price / low) - TIE) / span


@rule
def observe(into: Floats, row: int, level: float, share: float, used: int, progress: float) -> None:
    """Write one observation into a row."""
    into[row, LEVEL] = level
    into[row, SHARE] = min(share, 1.0)
    into[row, UTILIZATION] = utilization(used)
    into[row, PROGRESS] = progress


@rule
def copy_row(obs: Floats, wide: Floats, row: int) -> None:
    """Copy an observation into a wider one. The usual columns have a loop of their own, which the compiler unrolls."""
    for column in range(COLUMNS):
        wide[row, column] = obs[row, column]
    column = COLUMNS
    while column < obs.shape[1]:
        wide[row, column] = obs[row, column]
        column += 1


@rule
def in_window(z: float, share: float, start: float, end: float, straddle: bool) -> bool:
    """Whether an item lies wholly inside the window or, with `straddle`, merely ends inside it."""
    after = z + share
    first_inside = after if straddle else z
    return (first_inside >= start - EDGE) & (after <= end + EDGE)  # `and` would branch, unpredictably.
