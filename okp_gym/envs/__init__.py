"""The three environments, single and vector, and the paper's `CTIFPenalty`. Start with `knapsack`."""

from okp_gym.envs.wrappers.wrapping import Wrapping

__all__ = ["Wrapping"]
