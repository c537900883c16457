"""The slowest conditions that we could write within the limits, on 200 rows. Usage: python benchmarks/formulas.py"""

import logging
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from measuring import print_table, seconds

import okp_gym as okp
from okp_gym.readers.formulas.parser import MOST_CHARACTERS

ROWS = 200


def log() -> pd.DataFrame:
    """Every cell is different, and of a kind that is slow to read."""
    rng = np.random.default_rng(0)
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 30_000_000, ROWS), "s")
    columns = {
        "value": 1,
        "i": np.arange(ROWS),
        "a": [f"{amount:,.2f} €" for amount in rng.uniform(1e3, 1e5, ROWS)],
        "s": [f"{size}Mi" for size in rng.integers(1, 9999, ROWS)],
        "d": dates.strftime("%A, %B %d, %Y %I:%M:%S %p"),
        "e": dates.strftime("%d %b %Y %H:%M"),
        "n": [f"{days} days" for days in rng.integers(1, 99, ROWS)],
    }
    return pd.DataFrame(columns)


def either(part: Callable[[int], str]) -> str:
    """As many parts as there is room for, in groups, since a formula's depth is limited too."""
    parts: list[str] = []
    while len("|".join([*parts, part(len(parts))])) < MOST_CHARACTERS - len(parts) // 6 - 2:
        parts.append(part(len(parts)))
    return "|".join(f"({'|'.join(parts[first : first + 12])})" for first in range(0, len(parts), 12))


CONDITIONS = {
    "a long sum in a long list": f"{'+'.join('a' * 95)} in ({','.join('1' * 890)})",
    "dates, on other rows each time": either(lambda row: f"i={row}|d<e"),
    "sizes, on other rows each time": either(lambda row: f"i={row}|s<s"),
    "days added in a time zone": either(lambda _: f"d{'+n' * 60}<e"),
    "a list of dates": f"d in ({','.join([repr('2024-01')] * 195)})",
}


def load(where: str) -> None:
    try:
        okp.load_traces(log(), 1, item_weight=1, where=where, timezone="Europe/Berlin")
    except ValueError as error:
        if "no items to load" not in str(error):
            raise


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    load("i > 0")
    rows = ((name, f"{len(where):,}", f"{seconds(partial(load, where)):.2f}") for name, where in CONDITIONS.items())
    print_table(("condition", "characters", "seconds"), rows)
