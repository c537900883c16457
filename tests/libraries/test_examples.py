import re
import runpy
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setattr("train.report.page._render", lambda _: {"png": b""})

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.slow
def test_stock_agent(run):
    assert "PPO, shielded" in Path(run("stock_agent.py", 1).split()[-1]).read_text()


@pytest.mark.slow
def test_torch_ppo_beats_zcl(run):
    means = dict(re.findall(r"(PPO|ZCL): ([\d.]+)", run("torch_ppo.py", 12)))
    assert float(means["PPO"]) < float(means["ZCL"])


@pytest.mark.filterwarnings("ignore::UserWarning:minari")
def test_minari(run):
    said = run("minari_dataset.py")
    assert "5 episodes of PowerLaw(items=200" in said
    assert "replays: True" in said


def test_live_pricing(run):
    assert 1 <= float(re.search(r"OPT/ALG is ([\d.]+), and could not have passed 8.98", run("live_pricing.py"))[1]) < 2
