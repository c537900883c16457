"""The figures that go into a paper."""

import io

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backends.backend_pdf import PdfPages

import okp_gym as okp
from baselines import ECT, LAECT, ZCL, Hindsight, StretchedZCL, ThresholdPolicy
from okp_gym import plots
from train import write_report

BOUNDS = (1, 500)
SOURCE = okp.PowerLaw(100)


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def line_of(ax, name):
    colour = ax.get_legend().legend_handles[legend(ax).index(name)].get_color()
    return next(line for line in ax.get_lines() if line.get_color() == colour)


def test_each_run_gives_a_point_at_its_error_and_a_policy_without_a_prediction_a_level_line():
    runs = [
        okp.evaluate({"LA": LAECT(BOUNDS, 0.5, Hindsight(factor=factor)), "ZCL": ZCL(BOUNDS)}, SOURCE, 20)
        for factor in (1, 0.25, 2)
    ]
    ax = plots.plot_prediction_error(runs)
    means = [run["LA"].ratios.mean() for run in runs]
    assert line_of(ax, "LA").get_xydata() == pytest.approx(np.array([(0.25, means[1]), (1, means[0]), (2, means[2])]))
    assert line_of(ax, "ZCL").get_ydata() == pytest.approx([runs[0]["ZCL"].ratios.mean()] * 2)
    assert ax.get_xscale() == "log" and "true d*" in ax.get_xlabel()


def test_one_runs_episodes_are_grouped_by_their_errors():
    """The price 10 takes the first item, whose density is d*, and not the second. The last episode has no d*."""
    episodes = [okp.Instance([density / 2, 1], [0.5, 0.5]) for density in (10, 20)] * 4 + [okp.Instance([4], [2])]
    ax = plots.plot_prediction_error(okp.evaluate({"LA": LAECT(BOUNDS, 1, 10)}, okp.Traces(episodes, BOUNDS)))
    assert line_of(ax, "LA").get_xydata() == pytest.approx(np.array([(0.5, 1.1), (1, 1.2)]))


def test_no_line_leads_to_an_infinite_mean():
    runs = [okp.evaluate({"LA": LAECT(BOUNDS, 1, Hindsight(factor=factor))}, SOURCE, 20) for factor in (1, 4)]
    ax = plots.plot_prediction_error(runs)
    assert np.isnan(line_of(ax, "LA").get_ydata()).tolist() == [False, True]
    assert ax.get_lines()[-1].get_ydata() == ax.get_yticks()[-1] and ax.get_yticklabels()[-1].get_text() == "∞"


def test_errors_against_two_kinds_of_true_price_are_not_mixed():
    policies = {target: LAECT(BOUNDS, 1, Hindsight(target)) for target in ("critical", "best")} | {"ZCL": ZCL(BOUNDS)}
    results = okp.evaluate(policies, SOURCE, 3)
    with pytest.raises(ValueError, match="names="):
        plots.plot_prediction_error(results)
    with pytest.raises(ValueError, match="no policy here was given predictions"):
        plots.plot_prediction_error(results, names=["ZCL"])
    assert "the best price" in plots.plot_prediction_error(results, names=["best"]).get_xlabel()


def test_points_stand_where_the_data_is_and_none_is_hidden():
    policies = {"a": ECT(BOUNDS, 0.66), "b": ECT(BOUNDS, 0.66), "c": StretchedZCL(BOUNDS, 0.66)}
    ax = plots.plot_tradeoff(okp.evaluate(policies, SOURCE, 5))
    assert {line.get_xdata()[0] for line in ax.get_lines()[1:]} == {0.66}
    assert line_of(ax, "a").get_markersize() > line_of(ax, "b").get_markersize()


def test_a_claim_is_not_drawn_as_a_theorem():
    class Mine(ThresholdPolicy):
        fair_window = (0, 0.9)
        competitive_ratio = 50

        def price(self, utilization):
            return 1 + 30 * utilization

    ax = plots.plot_tradeoff(okp.evaluate({"mine": Mine(BOUNDS)}, SOURCE, 5))
    assert line_of(ax, "mine (window refuted)").get_xdata()[0] == 0
    assert "half filled: claimed bound" in legend(ax)
    assert [line.get_fillstyle() for line in ax.get_lines()[1:]] == ["full", "left"]


@pytest.mark.parametrize(("high", "scale"), [(5, "linear"), (500, "log")])
def test_prices_are_logarithmic_where_the_bounds_are_wide(high, scale):
    assert plots.plot_prices({"ZCL": ZCL((1, high))}).get_yscale() == scale


def test_prices_take_a_context():
    policies = {"LA": LAECT(BOUNDS, 1, lambda history, context, gamma: 100 * context[0]), "ZCL": ZCL(BOUNDS)}
    assert set(line_of(plots.plot_prices(policies, context=[0.3]), "LA").get_ydata()) == {30}
    with pytest.raises(ValueError, match="pass context="):
        plots.plot_prices(policies)


def test_no_pdf_has_type_3_fonts_and_the_users_settings_stay(tmp_path):
    results = okp.evaluate({"ECT[α]": ECT(BOUNDS, 0.5)}, SOURCE, 3)
    figure = plots.plot_cdf(results).figure
    figure.savefig(tmp_path / "own.pdf")
    write_report(results, tmp_path)
    files = list(tmp_path.rglob("*.pdf"))
    assert len(files) > 2
    assert all(b"/FontFile2" in file.read_bytes() and b"/Type3" not in file.read_bytes() for file in files)
    assert matplotlib.rcParams["pdf.fonttype"] == 3
    pages = io.BytesIO()
    with PdfPages(pages) as book:
        book.savefig(figure)
    assert b"/Type3" in pages.getvalue()  # Its text and its fonts agree, since the user's settings decide both.
