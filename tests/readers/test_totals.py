"""Rows of totals are left out where they close a table, and noted elsewhere."""

import io
from pathlib import Path

import pandas as pd
import pytest
from files import items, noted, saved

import okp_gym as okp

INPUTS = Path(__file__).parent / "inputs"
WRITERS = {
    "csv": lambda frame: frame.to_csv(index=False),
    "json": lambda frame: frame.to_json(orient="records"),
    "xlsx": lambda frame: saved(lambda file: frame.to_excel(file, index=False)),
    "parquet": lambda frame: saved(frame.to_parquet),
}


def table(*names):
    return pd.DataFrame({"name": names, "value": range(1, len(names) + 1), "weight": 2})


def test_an_export_that_ends_with_several_totals():
    traces = okp.load_traces(INPUTS / "several-totals.csv", value="Clicks", weight="Cost", capacity=100)
    assert (len(traces[0]), okp.solve(traces[0]).value) == (3, 8)
    assert noted(traces, "from 6 to 8, are totals")


@pytest.mark.parametrize("form", [*WRITERS, "frame", "index", "text"])
@pytest.mark.parametrize(
    "totals", [("Total: Search", "Total: Account"), ("Subtotal", "Total (all)", "Grand Total"), ("TOTAL - Video",)]
)
def test_closing_totals_are_left_out_in_every_format(load, form, totals):
    frame = table("rake", "Total Gym", "hose", *totals)
    frames = {"frame": frame, "index": frame.set_index("name").rename_axis(None), "text": frame.astype(str)}
    traces = okp.load_traces(frames[form], 10) if form in frames else load(WRITERS[form](frame), f"items.{form}")
    assert items(traces) == [([1, 2, 3], [2, 2, 2])]
    assert noted(traces, "left out")
    assert not noted(traces, "Gym")


def test_a_large_file_loses_its_totals_too(load):
    traces = load(table(*["rake"] * 100_000, "Total: Search", "Total: Account").to_csv(index=False))
    assert traces[0].values[-1] == len(traces[0]) == 100_000


def test_a_footer_does_not_hide_the_totals(load):
    traces = load(table("rake", "Total: A", "Total: B").to_csv(index=False) + "Made by Ads\n", skip_invalid=True)
    assert items(traces) == [([1], [2])]
    assert not noted(traces, "read as an item")


@pytest.mark.parametrize(
    "names", [("Total: Account", "rake", "hose"), ("rake", "Total: Tools", "hose"), ("rake", "hose", "Total Gym")]
)
def test_what_may_be_a_total_stays_with_a_note(load, names):
    traces = load(table(*names).to_csv(index=False))
    assert len(traces[0]) == 3
    assert noted(traces, "If it is a total")


def test_a_word_that_every_row_has_marks_no_total(load):
    text = "value,weight,kind\n1,2,total\n5,2,total\n3,1,total\n"
    assert items(load(text)) == items(okp.load_traces(pd.read_csv(io.StringIO(text)), 10)) == [([1, 5, 3], [2, 2, 1])]


@pytest.mark.parametrize(("where", "is_noted"), [("status != 'off'", True), ("status == 'on'", False)])
def test_a_total_without_a_label_is_noted_if_it_meets_the_condition(load, where, is_noted):
    traces = load("status,value,weight\non,10,5\noff,20,6\non,30,7\n,60,18\n", where=where, capacity=100)
    assert noted(traces, "Row 5 of") == is_noted
