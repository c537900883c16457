"""The built-in sources' random requests, as pure functions of an episode's key and a position."""
