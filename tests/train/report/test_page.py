import itertools
import math
import os
import shutil

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from reference import Rule

import okp_gym as okp
import train
from baselines import ECT, ZCL, ConstantPrice
from okp_gym import plots
from train.report.comparison import comparison_report
from train.report.tables import Cell, ReportTable

BOUNDS = (1, 500)
MARKUP = "<b>$x_1$</b>"


@pytest.fixture(scope="module")
def results():
    policies = {"ZCL": ZCL(BOUNDS), MARKUP: ConstantPrice(BOUNDS, 499), r"_$\bad{$": ConstantPrice(BOUNDS, 1)}
    return okp.evaluate(policies, okp.PowerLaw(2000), 30, acceptance_maps=True)


@pytest.fixture(scope="module")
def folder(results, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    curve = [{"steps": 0, "mean_ratio": "inf"}, {"steps": 10**6, "mean_ratio": 1.2}]
    comparison_report(results, "<script>alert(1)</script>", {MARKUP: curve}).write(folder)
    return folder


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        (pytest.fail if os.environ.get("OKP_REQUIRE_BROWSER") else pytest.skip)("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1400, 360])
def test_the_page_sorts_keeps_names_as_text_and_asks_nothing_of_the_network(browser, folder, width):
    page = browser.new_page(viewport={"width": width, "height": 800})
    requests = []
    errors = []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))  # A request that the page's policy blocks.
    page.on("pageerror", lambda error: errors.append(error))
    page.goto(url := (folder / "report.html").as_uri())

    def sorted_by(column):
        page.get_by_role("button", name=column).first.click()
        return page.locator("tbody td:first-child").all_inner_texts()

    assert sorted_by("mean") == ["ZCL", r"_$\bad{$", MARKUP]
    assert sorted_by("mean") == [MARKUP, r"_$\bad{$", "ZCL"]
    assert sorted_by("policy")[-1] == "ZCL"
    assert page.get_by_role("button", name="median").count() == 0
    page.get_by_label("every column").check()
    assert page.get_by_role("button", name="median").is_visible()
    assert "ZCL earns most" in page.locator(".findings").inner_text()
    assert "∞" in page.locator("tbody").inner_text()
    assert (page.locator("b").count(), page.locator("script").count()) == (0, 1)
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 8
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert ([u for u in requests if not u.startswith("data:")], errors) == ([url], [])


def test_figures_and_tables_are_saved_beside_the_page(folder):
    names = ["prices", "cdf", "tradeoff", "learning", "timing-1", "timing-2", "timing-3", "acceptance-1"]
    for name in names:
        assert (folder / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert r"| \<b\>\$x\_1\$\</b\> | practical | 0.4% | ∞ |" in (folder / "table.md").read_text()
    assert (
        r"\textless{}b\textgreater{}\$x\_1\$\textless{}/b\textgreater{} & practical & 0.4\% & $\infty$"
        in (folder / "table.tex").read_text()
    )


def test_names_cannot_break_a_row():
    table = ReportTable(["name"], [[Cell("[a|b\n\\input{x} & 5%")]])
    assert table.markdown().splitlines()[2] == r"| \[a\|b \\input{x} \& 5% |"
    assert r"{[}a\textbar{}b \textbackslash{}input\{x\} \& 5\% \\" in table.latex()


def test_plots_draw_on_the_users_axes_with_one_colour_a_policy(results):
    first, second = Figure().subplots(2)
    assert plots.plot_cdf(results, first) is first
    plots.plot_tradeoff(results, second)
    colours = [[handle.get_color() for handle in ax.get_legend().legend_handles[:3]] for ax in (first, second)]
    assert colours[0] == colours[1]
    assert len(set(colours[0])) == 3
    assert first.get_lines()[0].get_xdata()[1:].tolist() == sorted(results["ZCL"].ratios)
    assert first.get_xticklabels()[-1].get_text() == "∞"
    assert first.get_legend().get_texts()[1].get_text().startswith(f"{MARKUP} (")


@pytest.mark.parametrize("plot", [plots.plot_cdf, plots.plot_tradeoff])
def test_no_text_overlaps_with_fifteen_policies(plot):
    policies = {f"{'a long name ' * 5}{i}": ECT(BOUNDS, i / 13) for i in range(14)} | {
        "never": ConstantPrice(BOUNDS, 501)
    }
    figure = Figure(figsize=(5.6, 3.5))
    ax = plot(okp.evaluate(policies, okp.PowerLaw(), 20), figure.add_subplot())
    FigureCanvasAgg(figure).draw()
    texts = [*ax.get_legend().get_texts(), *ax.get_yticklabels(), ax.xaxis.label, ax.yaxis.label]
    texts += [
        label for label in ax.get_xticklabels() if ax.get_xlim()[0] <= label.get_position()[0] <= ax.get_xlim()[1]
    ]
    shown = [text for text in texts if text not in ax.get_yticklabels() or text.get_position()[1] <= ax.get_ylim()[1]]
    assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in itertools.combinations(shown, 2))


@pytest.mark.slow
def test_a_script_gets_the_page_with_its_evidence(tmp_path, monkeypatch):
    monkeypatch.setattr("train.report.page._render", lambda _: {"png": b""})
    falling = Rule(lambda level, weight, z, time: level >= 0.5 - 0.2 * time)
    fussy = Rule(lambda level, weight, *_: level > 0.5 if weight.max() <= 0.05 else 1 / 0)
    policies = {"ZCL": ZCL(BOUNDS), "falling/..": falling, "fussy": fussy}
    source = okp.PowerLaw(100)
    page = train.write_report(okp.evaluate(policies, source, 9), tmp_path, policies=policies, source=source)
    assert all(text in page.read_text() for text in ("evidence, not proof", "fussy failed in the audit", "earns most"))
    saved = okp.Results.load(tmp_path)
    assert (saved["ZCL"].evidence.worst_ratio, saved["falling/.."].evidence.worst_ratio) == (None, math.inf)
    assert saved["falling/.."].evidence.fair_window.alpha < 0.2
    worst = okp.load_traces(tmp_path / "witnesses" / "2-falling-worst.csv")
    assert okp.evaluate({"it": falling}, worst)["it"].ratios[0] == math.inf
    train.write_report(saved, tmp_path)
    assert len(okp.load_traces(tmp_path / "witnesses" / "2-falling-unfair.csv")) == 2


def test_the_other_policies_unfold_on_request(browser, tmp_path, monkeypatch):
    monkeypatch.setattr("train.report.page._render", lambda _: {"png": b""})
    policies = {f"price {price}": ConstantPrice(BOUNDS, price) for price in range(1, 13)}
    page = browser.new_page()
    page.goto(train.write_report(okp.evaluate(policies, okp.PowerLaw(), 9), tmp_path).as_uri())
    assert page.locator("tbody tr:visible").count() == 8
    page.get_by_label("all 12 policies").check()
    assert page.locator("tbody tr:visible").count() == 12
