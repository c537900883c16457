"""The paper's algorithms, a module each, and the predictors. The subfolders hold rivals, agents and wrappers."""

from baselines import theory
from baselines.base.augmented import AugmentedPolicy
from baselines.base.threshold import ThresholdPolicy
from baselines.constant_price import ConstantPrice
from baselines.ect import ECT
from baselines.hindsight import Hindsight
from baselines.la_ect import LAECT
from baselines.learned.agent import load_agent
from baselines.oracle import Oracle
from baselines.predictor import load_predictor
from baselines.recent_predictor import RecentPredictor
from baselines.references import reference_agent
from baselines.rivals.bellman import Bellman
from baselines.rivals.pacing import Pacing, tuned_pacing
from baselines.rivals.primal_dual import PrimalDual
from baselines.rivals.resolving import Resolving
from baselines.rivals.tuned_curve import tuned_curve
from baselines.wrappers.shielded import Shielded
from baselines.wrappers.under_ctif import UnderCTIF
from baselines.wrappers.under_wrappers import under_wrappers
from baselines.zcl import ZCL, RandomizedZCL, StretchedZCL
from okp_gym.problem import tuned_price
from okp_gym.upgrades import names as _former_names

__all__ = [
    "ECT",
    "LAECT",
    "ZCL",
    "AugmentedPolicy",
    "Bellman",
    "ConstantPrice",
    "Hindsight",
    "Oracle",
    "Pacing",
    "PrimalDual",
    "RandomizedZCL",
    "RecentPredictor",
    "Resolving",
    "Shielded",
    "StretchedZCL",
    "ThresholdPolicy",
    "UnderCTIF",
    "load_agent",
    "load_predictor",
    "reference_agent",
    "theory",
    "tuned_curve",
    "tuned_pacing",
    "tuned_price",
    "under_wrappers",
]

_former_names.register("baselines")
