"""The opening of a report, its first table and its figure of prices."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from test_findings import Facts, generated_results

import okp_gym as okp
from baselines import ECT, LAECT, ZCL, Bellman, ConstantPrice, UnderCTIF
from train.report.answers import answers
from train.report.comparison import comparison_report
from train.report.findings import Findings
from train.report.prices import measured_prices, posted_prices

BOUNDS = (1, 500)


def agent(price):
    """It accepts densities from this price on."""

    def policy(obs):
        return obs[:, 0] >= math.log(price) / math.log(500)

    policy.role = "learned"
    return policy


def played(policies, **options):
    return okp.evaluate(policies, okp.PowerLaw(), 60, acceptance_maps=True, **options)


def column(table, title, rows=None):
    return {row[0].text: row[table.header.index(title)].text for row in rows or table.rows}


@pytest.fixture(scope="module")
def policies():
    papers = {
        "Z": ZCL(BOUNDS),
        "E[0.33]": ECT(BOUNDS, 0.33),
        "E[0.66]": ECT(BOUNDS, 0.66),
        "L": LAECT(BOUNDS, 0.66, 14),
    }
    fixed = {f"price {price}": ConstantPrice(BOUNDS, price) for price in (9, 10, 11, 12, 13, 499)}
    return {**fixed, **papers, "fair": UnderCTIF(agent(14), BOUNDS, 0.66)}


@settings(max_examples=150)
@given(generated_results())
def test_the_answers_are_true(results):
    facts = Facts(results)
    said = answers(Findings(results))
    assert 1 <= len(said) <= 4
    text = " ".join(said)
    subject = said[0][:2]
    for name, percent in re.findall(r"(P\d),? earns(?: most:)? ([\d.]+)%", text):
        assert facts.share(name, percent)
    if "earns most" in text:
        assert facts.best == [subject]
    if "earns most" in text and "simple rival" not in text:
        assert ("oracles earn more" in text) == (max(facts.total.values()) > facts.total[subject])
    provable = [name for name in facts.rivals if Findings(results).kind(name) == "provable" and name != subject]
    if "provable algorithms" in text:
        is_ahead = all(facts.total[subject] > facts.total[name] for name in provable)
        assert is_ahead != ("does not beat" in text)
        assert ("It beats" in text) == (
            is_ahead and all(facts.gap(subject, name, "more than chance") for name in provable)
        )
    for name, ratio in re.findall(r"(P\d)(?: earns \S+ and)? is guaranteed an OPT/ALG of at most ([\d.]+\d)", text):
        assert name in facts.guaranteed() and float(ratio) >= results[name].claims.finite_weight_ratio
    for name, verdict in re.findall(r"(P\d),? (is proven|treated early|was not fair)", text):
        one = results[name]
        assert (verdict == "is proven") == one.claims.window_is_proven
        assert one.claims.window_is_proven or (verdict == "was not fair") == one.violations.any()


def test_the_three_algorithms_and_the_fair_agent_are_first_whatever_they_earn(policies, tmp_path):
    played(policies).save(tmp_path)
    report = comparison_report(okp.Results.load(tmp_path), "", {})
    windows = column(report.table, "fair window", report.table.first_rows)
    assert len(windows) == 8
    assert [windows[name] for name in ("Z", "E[0.66]", "L", "fair")] == ["0–0.14", "0–0.66", "0.17–0.83", "0–0.66‡"]
    assert re.search(r"It beats the provable algorithms: Z earns .*, E\[0.66] earns .* and L earns", report.answers[1])
    assert report.answers[2].startswith("fair treated early and late arrivals alike at a utilization in [0, 0.66]")
    bounds = [column(report.table, title)["Z"] for title in ("paper's bound", "guarantee")]
    assert bounds == [f"{math.ceil(100 * (math.log(500) + 1)) / 100}", "14.85"]
    (timing,) = [section for section in report.sections if section.title == "Early against late"]
    assert {"Z", "E[0.66]", "L", "fair"} <= {plot.title.split(": ")[1] for plot in timing.plots}
    assert {"ZCL", "ECT", "LA-ECT", "[0.66]"} <= dict(report.terms).keys()
    assert "CTIF" in dict(report.terms)["fair window"]


def test_an_infinite_mean_is_explained(policies):
    results = played(policies)
    empty = int((results["price 499"].values == 0).sum())
    (note,) = comparison_report(results, "", {}).notes
    assert note.startswith(f"price 499 has a mean OPT/ALG of ∞, because it earned nothing in {empty} of the 60")


def test_violations_name_their_window(policies):
    table = comparison_report(played(policies, alpha=0.5), "", {}).table
    assert float(column(table, "violations in [0, 0.5]")["L"]) > 0
    table = comparison_report(played(policies), "", {}).table
    assert column(table, "violations in it")["L"] == "0.00"


def test_a_subclass_that_decides_otherwise_is_not_the_papers_algorithm():
    class Mine(ZCL):
        def price(self, utilization):
            return 2 * super().price(utilization)

    assert [one.claims.algorithm for one in played({"a": ZCL(BOUNDS), "b": Mine(BOUNDS)}).values()] == ["ZCL", ""]


def test_a_measured_price_is_near_the_true_one():
    results = okp.evaluate({"ZCL": ZCL(BOUNDS), "it": agent(20)}, okp.PowerLaw(), 1500, acceptance_maps=True)
    middles = (np.arange(50) + 0.5) / 50
    for name, true in (("ZCL", np.maximum((500 * math.e) ** middles / math.e, 1)), ("it", np.full(50, 20))):
        measured = measured_prices(results[name].acceptance, results.bounds)
        met = ~np.isnan(measured)
        assert met.sum() > 25
        assert measured[met] == pytest.approx(true[met], rel=0.12)
    assert np.isnan(measured_prices(results["ZCL"].acceptance, results.bounds)[-1])


def test_only_a_price_that_is_the_same_in_every_episode_counts_as_posted():
    fixed = LAECT(BOUNDS, 0.5, 14)
    policies = {"fixed": fixed, "predicted": replace(fixed, prediction=lambda *_: 14), "agent": agent(14)}
    assert list(posted_prices(policies)) == ["fixed"]


def test_an_oracle_that_is_fair_in_the_agents_window_is_first_and_does_not_compete(policies):
    oracles = {f"B{alpha}": Bellman(okp.PowerLaw(), alpha) for alpha in (0, 0.66)}
    results = played(policies | oracles)
    report = comparison_report(results, "", {})
    assert column(report.table, "fair window", report.table.first_rows)["B0.66"] == "0–0.66"
    share = results["B0.66"].values.sum() / results.optimum.sum()
    assert f"B0.66 is fair in [0, 0.66] and earns {share:.1%}." in " ".join(report.findings)
    assert "B0.66" not in " ".join(report.answers)
    said = answers(Findings(played({"agent": agent(14), "Z": ZCL(BOUNDS), **oracles})))
    assert "Oracles aside, the best earner with one, Z," in said[2]
