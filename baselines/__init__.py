"""Policies for OnlineKnapsack-v0: the provable algorithms, the yardsticks, and trained ones ready to use."""

from baselines import theory
from baselines.agent import load_agent
from baselines.deterministic import ECT, ZCL, ConstantPrice, StretchedZCL
from baselines.episodic import LAECT, Oracle, RandomizedZCL
from baselines.oracles import Hindsight
from baselines.predictor import load_predictor
from baselines.primal_dual import PrimalDual
from baselines.rewrapping import under_wrappers
from baselines.threshold import ThresholdPolicy
from baselines.timed import Pacing, Resolving, tuned_pacing
from baselines.tuned import tuned_curve
from baselines.wrapped import Shielded, UnderCTIF
from baselines.yardsticks import Bellman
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
