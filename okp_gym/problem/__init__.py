"""The problem itself: items, bounds, windows, the optimum, hindsight prices and the best possible ratios."""

from okp_gym.kernels.knapsack.bellman import worth_to_come
from okp_gym.kernels.rules import EDGE, TIE, in_window
from okp_gym.problem.batch import Batch
from okp_gym.problem.bounds import Bounds, density_at, level_of, scale_of
from okp_gym.problem.hindsight.priced_play import earnings_at
from okp_gym.problem.hindsight.scored_jobs import ScoredJobs
from okp_gym.problem.hindsight.thresholds import (
    TARGETS,
    check_target,
    has_price,
    hindsight_price,
    price_steps,
    ratios_at,
    true_prices,
)
from okp_gym.problem.hindsight.tuning import best_curve, mean_ratio, paced_ratio, price_grid, tuned_price
from okp_gym.problem.instance import Instance, is_one_knapsack, memo, not_for_jobs
from okp_gym.problem.progress import CLOCK, EXACT, HIDDEN, Timekeeping, checked_horizon
from okp_gym.problem.quantities import free_value
from okp_gym.problem.ranges import packable_range, too_heavy, weighs_more
from okp_gym.problem.rounding import rounded_up
from okp_gym.problem.shapes import Shape
from okp_gym.problem.solvers.duals import bid_prices
from okp_gym.problem.window import Window
from okp_gym.problem.worst_case import finite_weight_lower_bound, grown, nearly_full_ratio, optimal_ratio, pareto_ratio

__all__ = [
    "CLOCK",
    "EDGE",
    "EXACT",
    "HIDDEN",
    "TARGETS",
    "TIE",
    "Batch",
    "Bounds",
    "Instance",
    "ScoredJobs",
    "Shape",
    "Timekeeping",
    "Window",
    "best_curve",
    "bid_prices",
    "check_target",
    "checked_horizon",
    "density_at",
    "earnings_at",
    "finite_weight_lower_bound",
    "free_value",
    "grown",
    "has_price",
    "hindsight_price",
    "in_window",
    "is_one_knapsack",
    "level_of",
    "mean_ratio",
    "memo",
    "nearly_full_ratio",
    "not_for_jobs",
    "optimal_ratio",
    "paced_ratio",
    "packable_range",
    "pareto_ratio",
    "price_grid",
    "price_steps",
    "ratios_at",
    "rounded_up",
    "scale_of",
    "too_heavy",
    "true_prices",
    "tuned_price",
    "weighs_more",
    "worth_to_come",
]
