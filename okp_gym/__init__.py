"""A Gymnasium environment for the online knapsack problem, with exact optima and time fairness."""

import gymnasium as _gym

from okp_gym.adversary import stress
from okp_gym.auditing import audit
from okp_gym.bounds import Bounds
from okp_gym.evaluation import evaluate
from okp_gym.fairness import CTIFPenalty
from okp_gym.hindsight import best_threshold, critical_threshold
from okp_gym.instance import Instance
from okp_gym.live import Admission
from okp_gym.optimum import solve
from okp_gym.readers.loading import load_traces
from okp_gym.results import Results
from okp_gym.shield import Shield
from okp_gym.sources.cloud import CloudJobs
from okp_gym.sources.drifting import Drifting
from okp_gym.sources.non_decreasing import NonDecreasing
from okp_gym.sources.power_law import PowerLaw
from okp_gym.sources.traces import Traces

__all__ = [
    "Admission",
    "Bounds",
    "CTIFPenalty",
    "CloudJobs",
    "Drifting",
    "Instance",
    "NonDecreasing",
    "PowerLaw",
    "Results",
    "Shield",
    "Traces",
    "audit",
    "best_threshold",
    "critical_threshold",
    "evaluate",
    "load_traces",
    "solve",
    "stress",
]
__version__ = "0.1.0"

# The environment checks the order of calls itself, so `gym.make` returns it bare, `action_masks` and all.
_gym.register(
    "OnlineKnapsack-v0",
    entry_point="okp_gym.env:OnlineKnapsackEnv",
    vector_entry_point="okp_gym.vector:OnlineKnapsackVectorEnv",
    order_enforce=False,
    disable_env_checker=True,
)
