"""The fairness rule and the shield: their terms and their state, with no environment in sight."""

from okp_gym.guards.fairness import FairnessGuard
from okp_gym.guards.protocol import Guard
from okp_gym.guards.shield import ShieldGuard
from okp_gym.guards.shield_terms import ShieldTerms

__all__ = ["FairnessGuard", "Guard", "ShieldGuard", "ShieldTerms"]
