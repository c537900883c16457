import json
import subprocess
from pathlib import Path

import pytest

STAYS = """arrival,departure,revenue
2025-03-03,2025-03-05,40
2025-03-03,2025-03-06,90
2025-03-04,2025-03-06,300
2025-03-05,2025-03-06,50
"""
HOTEL = [
    "--traces",
    "stays.csv",
    "--arrival",
    "arrival",
    "--departure",
    "departure",
    "--item-weight",
    "1",
    "--capacity",
    "2",
]
# HiGHS has been seen to print a line of its own while it solves these.
AWKWARD = Path(__file__).parents[2] / "readers" / "inputs" / "solver-prints.csv"
NOISY = """
import ctypes, os, sys

def noisy(bounds):
    print("from Python")
    os.write(1, b"from the descriptor")
    if sys.platform != "win32":
        ctypes.CDLL(None).puts(b"from C")
    return lambda observation: 1
"""


@pytest.fixture
def stays(okp):
    Path("stays.csv").write_text(STAYS)


def test_a_hotel_hears_of_money_guests_and_a_price_by_the_day(okp, stays):
    price = 40 / 86_400
    ran = okp("compare", *HOTEL, "--value", "revenue", "--policy", f"constant:price={price},name=Forty", "--json")
    said = " ".join(json.loads(ran.stdout)["findings"])
    assert "1.25 times the capacity on average, and 1.5 at most" in said
    assert "Forty earns 350, 94.4% more than the 180 of accepting everything." in said
    assert "It turns away 2 of 4 requests, where accepting everything turns away 1." in said
    assert "Forty asks 40 per day for each unit of weight, which options take as 0.000463." in said
    page = Path("runs/compare/report.html").read_text()
    assert "densities from 20 to 150 per day" in page and "price per day" in page and "+94.4%" in page


@pytest.mark.slow
def test_a_log_without_prices_gets_a_rival_that_needs_none(okp, stays):
    priced = json.loads(okp("compare", *HOTEL, "--value", "revenue", "--json").stdout)
    unpriced = json.loads(okp("compare", *HOTEL, "--value-by-usage", "--json").stdout)
    assert set(unpriced["policies"]) - set(priced["policies"]) == {"Size and duration"}
    assert "one unit of weight held for 6 days" in " ".join(unpriced["findings"])
    assert "asks" not in " ".join(unpriced["findings"])


@pytest.mark.slow
def test_only_json_reaches_standard_output(tmp_path, scripts):
    (tmp_path / "noisy.py").write_text(NOISY)
    command = ["okp", "compare", "--traces", AWKWARD, "--arrival", "arrival", "--duration", "duration"]
    command += ["--capacity", "20", "--policy", "python:file=noisy.py,factory=noisy", "--json"]
    buffered = {name: value for name, value in scripts.items() if name != "PYTHONUNBUFFERED"}
    ran = subprocess.run(command, cwd=tmp_path, env=buffered, capture_output=True, text=True)
    assert list(json.loads(ran.stdout)["policies"]) == ["noisy"]
    assert "from Python" in ran.stderr and "from the descriptor" in ran.stderr


@pytest.mark.slow
def test_a_report_on_stays_has_every_figure(okp, stays):
    assert okp("compare", *HOTEL, "--value", "revenue", "--policy", "zcl").returncode == 0
    drawn = {file.stem for file in Path("runs/compare/figures").glob("*.png")}
    assert drawn == {"prices", "tradeoff", "cdf", "utilization", "timing-1", "acceptance-1"}


def test_the_searched_rule_keeps_room_for_large_jobs_where_there_are_no_prices(okp, short_search):
    rows = [f"{10 * pair + late},4,{size}" for pair in range(80) for late, size in enumerate((1, 8))]
    Path("jobs.csv").write_text("\n".join(["start,stay,size", *rows]))
    log = ("--traces", "jobs.csv", "--arrival", "start", "--duration", "stay", "--value-by-usage", "--capacity", 8)
    ran = okp("compare", *log, "--window", 40, "--select", "2:", "--policy", "rule", "--json")
    assert json.loads(ran.stdout)["policies"]["Searched rule"]["earned"] == 40 * 8 * 4
