"""The package's version, which stored tables record."""

__version__ = "0.5.0"
