"""Printing a bound so that it stays true: an upper one is rounded up, and a lower one down."""

import decimal
import math

# A bound that misses a round number by no more than the arithmetic's own error is that number.
_DIGITS = 13

# The same items, summed in another order, can differ in the last digits. Totals this close, relatively, are equal.
SUM_TIE = 1e-10


def rounded_up(number: float, form: str = ".2f") -> str:
    """Format a number, rounding so that the text is never less than it."""
    return _rounded(number, form, decimal.ROUND_CEILING)


def rounded_down(number: float, form: str = ".2f") -> str:
    """Format a number, rounding so that the text is never more than it."""
    return _rounded(number, form, decimal.ROUND_FLOOR)


def _rounded(number: float, form: str, direction: str) -> str:
    if not math.isfinite(number):
        return format(number, form)
    with decimal.localcontext(rounding=direction):
        digits = format(decimal.Decimal(f"{number:.{_DIGITS}g}"), form)
    return format(float(digits) + 0.0, form)  # In a float's own spelling, and never as -0.
