"""How the rows of a vector environment come by their episodes, and step through them."""
