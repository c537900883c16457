"""A Gymnasium environment for the online knapsack problem, with exact optima and time fairness."""

import gymnasium as _gym

from okp_gym.envs.ctif_penalty import CTIFPenalty
from okp_gym.envs.knapsack import OnlineKnapsackEnv
from okp_gym.envs.wrappers.forecast import Forecast
from okp_gym.envs.wrappers.margin_reward import MarginReward
from okp_gym.envs.wrappers.record_ratio import RecordRatio
from okp_gym.envs.wrappers.regret_reward import RegretReward
from okp_gym.envs.wrappers.shield import Shield
from okp_gym.envs.wrappers.shortlist import Shortlist
from okp_gym.evaluation.audit.audit import audit
from okp_gym.evaluation.comparison import evaluate
from okp_gym.evaluation.live.admission import Admission
from okp_gym.evaluation.results.results import Results
from okp_gym.evaluation.stress.stress import stress
from okp_gym.guards.limits import Limits
from okp_gym.problem.bounds import Bounds
from okp_gym.problem.hindsight.thresholds import best_threshold, critical_threshold
from okp_gym.problem.instance import Instance
from okp_gym.problem.solvers.optimum import solve
from okp_gym.readers.loading import load_traces
from okp_gym.sources.airline import Airline
from okp_gym.sources.cloud import CloudJobs
from okp_gym.sources.cluster import ClusterJobs
from okp_gym.sources.drifting import Drifting
from okp_gym.sources.non_decreasing import NonDecreasing
from okp_gym.sources.power_law import PowerLaw
from okp_gym.sources.traces import Traces
from okp_gym.suite import environments as _task_ids
from okp_gym.suite.catalog import tasks
from okp_gym.upgrades import names as _former_names
from okp_gym.version import __version__ as __version__

__all__ = [
    "Admission",
    "Airline",
    "Bounds",
    "CTIFPenalty",
    "CloudJobs",
    "ClusterJobs",
    "Drifting",
    "Forecast",
    "Instance",
    "Limits",
    "MarginReward",
    "NonDecreasing",
    "OnlineKnapsackEnv",
    "PowerLaw",
    "RecordRatio",
    "RegretReward",
    "Results",
    "Shield",
    "Shortlist",
    "Traces",
    "audit",
    "best_threshold",
    "critical_threshold",
    "evaluate",
    "load_traces",
    "solve",
    "stress",
    "tasks",
]

_former_names.register("okp_gym")

# The environment checks the order of calls itself, so `gym.make` returns it bare, `action_masks` and all.
_gym.register(
    "OnlineKnapsack-v0",
    entry_point="okp_gym.envs.knapsack:OnlineKnapsackEnv",
    vector_entry_point="okp_gym.envs.vector:OnlineKnapsackVectorEnv",
    reward_threshold=0.088,  # What the best fixed price earns on the default source.
    order_enforce=False,
    disable_env_checker=True,
)
_gym.register(
    "OnlineKnapsackDepartures-v0",
    entry_point="okp_gym.envs.departures:DeparturesEnv",
    vector_entry_point="okp_gym.envs.departures:DeparturesVectorEnv",
    order_enforce=False,
    disable_env_checker=True,
)
_gym.register(
    "OnlineKnapsackBookings-v0",
    entry_point="okp_gym.envs.bookings:BookingsEnv",
    vector_entry_point="okp_gym.envs.bookings:BookingsVectorEnv",
    order_enforce=False,
    disable_env_checker=True,
)
_task_ids.register()
