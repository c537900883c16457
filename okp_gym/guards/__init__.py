"""The wrappers' rules: their terms and their state, with no environment in sight."""

from okp_gym.guards.booking_shield import BookingTerms
from okp_gym.guards.fairness import BlindRule, FairnessRule, fairness_rule
from okp_gym.guards.forecast import ForecastRule
from okp_gym.guards.limits import Limits, as_limits
from okp_gym.guards.protocol import FIXED_TERMS, WrapperRule, refuse_assignment
from okp_gym.guards.shield import ShieldGuard
from okp_gym.guards.shield_rules import BookingShieldRule, ShieldRule, shield_rule
from okp_gym.guards.shield_terms import ShieldTerms
from okp_gym.guards.shortlist import ShortlistRule

__all__ = [
    "FIXED_TERMS",
    "BlindRule",
    "BookingShieldRule",
    "BookingTerms",
    "FairnessRule",
    "ForecastRule",
    "Limits",
    "ShieldGuard",
    "ShieldRule",
    "ShieldTerms",
    "ShortlistRule",
    "WrapperRule",
    "as_limits",
    "fairness_rule",
    "refuse_assignment",
    "shield_rule",
]
