"""What a policy and a predictor are, and what it takes to write one."""

from okp_gym.kernels.bookings.price_rules import JOB_TERMS, LEAD_TERM, LOAD_TERM, MEAN_LOAD_TERM, PACE_TERM, job_terms
from okp_gym.kernels.columns import (
    COLUMNS,
    COMMITTED,
    CTIF_NAMES,
    EXACT_SHIELD_NAMES,
    FORECAST_NAMES,
    ITEM_NAMES,
    LEVEL,
    PROGRESS,
    RESOURCE_LOAD,
    RESOURCE_SHARE,
    SHARE,
    STAY,
    UTILIZATION,
    Names,
    from_end,
    of_each_resource,
)
from okp_gym.kernels.curves import Curve
from okp_gym.kernels.knapsack.price_rule import KNOTS, MARGIN, TERMS, shield_terms
from okp_gym.policies.adapted import AdaptedPolicy
from okp_gym.policies.booking_rule import BookingRule
from okp_gym.policies.env_settings import is_model, names_in, single_space, wrappers_of
from okp_gym.policies.functions import Function
from okp_gym.policies.inheritance import in_step_with, is_ours
from okp_gym.policies.models import Model, check_statistics, unknown_vec_wrappers, vec_wrappers
from okp_gym.policies.prediction import (
    HISTORY,
    LACKS_CONTEXT,
    AdaptedPredictor,
    Advice,
    EpisodeInfo,
    Predictions,
    Predictor,
    UnknownHistory,
    checked_prediction,
)
from okp_gym.policies.protocol import Answer, Policy, PolicyLike, PriceFunction, State
from okp_gym.policies.stepping import LastState, admitted, as_answer, as_rows, check_state, observation_space
from okp_gym.policies.traits import Traits
from okp_gym.policies.transforms import Transform, gymnasium_env, transforms_in
from okp_gym.policies.views import check_plays_its_own
from okp_gym.problem.shapes import Layout, Problem

__all__ = [
    "COLUMNS",
    "COMMITTED",
    "CTIF_NAMES",
    "EXACT_SHIELD_NAMES",
    "FORECAST_NAMES",
    "HISTORY",
    "ITEM_NAMES",
    "JOB_TERMS",
    "KNOTS",
    "LACKS_CONTEXT",
    "LEAD_TERM",
    "LEVEL",
    "LOAD_TERM",
    "MARGIN",
    "MEAN_LOAD_TERM",
    "PACE_TERM",
    "PROGRESS",
    "RESOURCE_LOAD",
    "RESOURCE_SHARE",
    "SHARE",
    "STAY",
    "TERMS",
    "UTILIZATION",
    "AdaptedPolicy",
    "AdaptedPredictor",
    "Advice",
    "Answer",
    "BookingRule",
    "Curve",
    "EpisodeInfo",
    "Function",
    "LastState",
    "Layout",
    "Model",
    "Names",
    "Policy",
    "PolicyLike",
    "Predictions",
    "Predictor",
    "PriceFunction",
    "Problem",
    "State",
    "Traits",
    "Transform",
    "UnknownHistory",
    "admitted",
    "as_answer",
    "as_rows",
    "check_plays_its_own",
    "check_state",
    "check_statistics",
    "checked_prediction",
    "from_end",
    "gymnasium_env",
    "in_step_with",
    "is_model",
    "is_ours",
    "job_terms",
    "names_in",
    "observation_space",
    "of_each_resource",
    "shield_terms",
    "single_space",
    "transforms_in",
    "unknown_vec_wrappers",
    "vec_wrappers",
    "wrappers_of",
]
