"""The columns of every observation, by name. Whatever writes or reads a column takes its place from here."""

Names = tuple[str, ...]

# Each problem shows the columns of the one before it, and some more.
ITEM_NAMES = ("level", "share", "utilization", "progress")
JOB_NAMES = (*ITEM_NAMES, "stay", "committed")
BOOKING_NAMES = (*JOB_NAMES, "lead", "asked", "asked_level")
LEVEL, SHARE, UTILIZATION, PROGRESS, STAY, COMMITTED, LEAD, ASKED, ASKED_LEVEL = range(len(BOOKING_NAMES))
COLUMNS = len(ITEM_NAMES)

# Bookings go on with these for each resource, as in "share_0" and "load_0".
RESOURCE_NAMES = ("share", "load")
FIRST_RESOURCE = len(BOOKING_NAMES)
PER_RESOURCE = len(RESOURCE_NAMES)
RESOURCE_SHARE, RESOURCE_LOAD = range(FIRST_RESOURCE, FIRST_RESOURCE + PER_RESOURCE)

# What each wrapper appends.
CTIF_NAMES = ("ctif_judged", "ctif_any_accepted", "ctif_lowest_accepted", "ctif_any_rejected", "ctif_highest_rejected")
SMALL_ITEM_SHIELD_NAMES = ("shield_floor", "shield_earned", "shield_price")
EXACT_SHIELD_NAMES = (*SMALL_ITEM_SHIELD_NAMES, "shield_reserve")
BOOKING_SHIELD_NAMES = ("shield_cost", "shield_reserve")
SHORTLIST_NAMES = ("rarity", "slack")
FORECAST_NAMES = ("predicted_level", "premium")

# These depend on nothing but the item's density and the episode's prediction, so a blind window shows them.
DENSITY_NAMES = ("level", "rarity", *FORECAST_NAMES)
# These are logarithms, clipped to so much either side of 0. Every other column lies between 0 and 1.
LOGARITHM_NAMES = (*SHORTLIST_NAMES, "premium")
LOGARITHM_LIMIT = 4.0


def booking_names(resources: int) -> Names:
    return (*BOOKING_NAMES, *(f"{name}_{resource}" for resource in range(resources) for name in RESOURCE_NAMES))


def extremes(names: Names) -> tuple[list[float], list[float]]:
    """The lowest and the highest number that each of these columns can hold."""
    lows = [-LOGARITHM_LIMIT if name in LOGARITHM_NAMES else 0.0 for name in names]
    highs = [LOGARITHM_LIMIT if name in LOGARITHM_NAMES else 1.0 for name in names]
    return lows, highs


def from_end(appended: Names, name: str) -> int:
    """The place of a column that the outermost wrapper has appended, as a negative index."""
    return appended.index(name) - len(appended)


def of_each_resource(first: int, resources: int) -> slice:
    """The places of `RESOURCE_SHARE` or `RESOURCE_LOAD` for all resources."""
    return slice(first, FIRST_RESOURCE + PER_RESOURCE * resources, PER_RESOURCE)
