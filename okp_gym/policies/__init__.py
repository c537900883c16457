"""What a policy and a predictor are, and what it takes to write one."""

from okp_gym.kernels.bookings.price_rules import JOB_TERMS, LEAD_TERM, LOAD_TERM, MEAN_LOAD_TERM, PACE_TERM, job_terms
from okp_gym.kernels.curves import Curve
from okp_gym.kernels.knapsack.price_rule import KNOTS, MARGIN, TERMS, shield_terms
from okp_gym.kernels.rules import (
    BOOKING_COLUMNS,
    COLUMNS,
    COMMITTED,
    JOB_COLUMNS,
    LEVEL,
    PROGRESS,
    SHARE,
    STAY,
    UTILIZATION,
)
from okp_gym.policies.adapted import Answer, Player, Policy, PolicyLike, Posting, State
from okp_gym.policies.booking_rule import BookingRule
from okp_gym.policies.inheritance import in_step_with
from okp_gym.policies.models import unknown_vec_wrappers
from okp_gym.policies.prediction import Briefing, Forecaster, Predictor, checked_prediction
from okp_gym.policies.stepping import LastState, admitted, as_answer, as_rows, check_state, have_room, observation_space
from okp_gym.policies.transforms import Transform, gymnasium_env, single_space, transforms_in, wrappers_of
from okp_gym.problem.shapes import Problem

__all__ = [
    "BOOKING_COLUMNS",
    "COLUMNS",
    "COMMITTED",
    "JOB_COLUMNS",
    "JOB_TERMS",
    "KNOTS",
    "LEAD_TERM",
    "LEVEL",
    "LOAD_TERM",
    "MARGIN",
    "MEAN_LOAD_TERM",
    "PACE_TERM",
    "PROGRESS",
    "SHARE",
    "STAY",
    "TERMS",
    "UTILIZATION",
    "Answer",
    "BookingRule",
    "Briefing",
    "Curve",
    "Forecaster",
    "LastState",
    "Player",
    "Policy",
    "PolicyLike",
    "Posting",
    "Predictor",
    "Problem",
    "State",
    "Transform",
    "admitted",
    "as_answer",
    "as_rows",
    "check_state",
    "checked_prediction",
    "gymnasium_env",
    "have_room",
    "in_step_with",
    "job_terms",
    "observation_space",
    "shield_terms",
    "single_space",
    "transforms_in",
    "unknown_vec_wrappers",
    "wrappers_of",
]
