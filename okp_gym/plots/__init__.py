"""The report's figures, on your own axes or new ones. Importing this module loads matplotlib.

Each function returns its axes. `order` lists policy names, and a name's place in it fixes its colour, dashes
and marker; pass one list to several plots to keep them alike.

A figure that these functions make saves its PDF without Type 3 fonts, which publishers refuse. For a figure of your
own, set `matplotlib.rcParams["pdf.fonttype"] = 42`.
"""

from okp_gym.plots.axes import colour_of as colour_of
from okp_gym.plots.decisions import draw_by_lead as draw_by_lead
from okp_gym.plots.decisions import plot_acceptance, plot_timing, plot_utilization
from okp_gym.plots.errors import plot_prediction_error
from okp_gym.plots.prices import draw_price_curves as draw_price_curves
from okp_gym.plots.prices import plot_prices
from okp_gym.plots.ratios import plot_cdf, plot_learning, plot_tradeoff

__all__ = [
    "plot_acceptance",
    "plot_cdf",
    "plot_learning",
    "plot_prediction_error",
    "plot_prices",
    "plot_timing",
    "plot_tradeoff",
    "plot_utilization",
]
