"""Policies for OnlineKnapsack-v0: the provable algorithms, the yardsticks, and trained ones ready to use."""

from baselines import theory
from baselines.base.threshold import ThresholdPolicy
from baselines.hindsight import Hindsight
from baselines.la_ect import LAECT, Oracle, RandomizedZCL
from baselines.learned.agent import load_agent
from baselines.predictor import load_predictor
from baselines.rivals.bellman import Bellman
from baselines.rivals.primal_dual import PrimalDual
from baselines.rivals.resolving import Pacing, Resolving, tuned_pacing
from baselines.rivals.tuned_curve import tuned_curve
from baselines.wrappers.shielded import Shielded, UnderCTIF
from baselines.wrappers.under_wrappers import under_wrappers
from baselines.zcl import ECT, ZCL, ConstantPrice, StretchedZCL
from okp_gym import former_names as _former_names
from okp_gym.problem import tuned_price

__all__ = [
    "ECT",
    "LAECT",
    "ZCL",
    "Bellman",
    "ConstantPrice",
    "Hindsight",
    "Oracle",
    "Pacing",
    "PrimalDual",
    "RandomizedZCL",
    "Resolving",
    "Shielded",
    "StretchedZCL",
    "ThresholdPolicy",
    "UnderCTIF",
    "load_agent",
    "load_predictor",
    "theory",
    "tuned_curve",
    "tuned_pacing",
    "tuned_price",
    "under_wrappers",
]

_former_names.register("baselines")
