"""The three environments, single and vector, and the paper's `CTIFPenalty`. Start with `knapsack`."""

from okp_gym.envs.wrappers.guarding import Guarding

__all__ = ["Guarding"]
