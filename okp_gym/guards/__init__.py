"""The fairness rule and the shields: their terms and their state, with no environment in sight."""

from okp_gym.guards.booking_shield import BookingShield, BookingTerms
from okp_gym.guards.fairness import FairnessGuard
from okp_gym.guards.limits import Limits, as_limits
from okp_gym.guards.protocol import FIXED_TERMS, Guard, refuse_assignment
from okp_gym.guards.shield import ShieldGuard
from okp_gym.guards.shield_terms import ShieldTerms

__all__ = [
    "FIXED_TERMS",
    "BookingShield",
    "BookingTerms",
    "FairnessGuard",
    "Guard",
    "Limits",
    "ShieldGuard",
    "ShieldTerms",
    "as_limits",
    "refuse_assignment",
]
