"""Where episodes come from."""

from okp_gym.sources.protocol import ItemLaw, Source, bounds_of, item_law_of

__all__ = ["ItemLaw", "Source", "bounds_of", "item_law_of"]
