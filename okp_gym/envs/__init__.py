"""The single and the vector environment, and the wrappers that run a guard around them."""

from okp_gym.envs.wrappers.guarding import Guarding

__all__ = ["Guarding"]
