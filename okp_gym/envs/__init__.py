"""The single and the vector environment, and the wrappers that run a guard around them."""
