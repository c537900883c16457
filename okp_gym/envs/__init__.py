"""The single and the vector environment, and the wrappers that run a guard around them."""

from okp_gym.envs.guarding import Guarding
from okp_gym.envs.wrapping import wrappers_of

__all__ = ["Guarding", "wrappers_of"]
