"""Runs each page's examples from top to bottom, in an empty folder: Python blocks, and `okp` commands."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from stable_baselines3 import PPO

import okp_gym
from okp_gym.problem.progress import stamped
from train.learning import agent, settings

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"(?:<!-- (?:file: (\S+)|(not run)) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)
SHORTER = {"demo": ["--steps", "0"], "reproduce": ["--episodes", "20", "--shuffles", "1"], "sweep": ["--workers", "1"]}


@pytest.fixture(autouse=True)
def quick(okp, monkeypatch, short_search):
    """Little training, no drawing, and small stand-ins for the authors' traces and the hotel's log."""
    monkeypatch.setattr(settings, "STEPS", dict.fromkeys(settings.STEPS, 1))
    monkeypatch.setattr(agent, "_VALIDATION_EPISODES", 20)
    learn = PPO.learn
    monkeypatch.setattr(PPO, "learn", lambda model, steps, **options: learn(model, min(steps, 2048), **options))
    monkeypatch.setattr("train.learning.predictor._EPOCHS", 5)
    monkeypatch.setattr("train.report.page._render", lambda _: {"png": b""})
    task = okp_gym.tasks["okp/Cloud10-v0"]
    draws = [okp_gym.CloudJobs(100).sample(np.random.default_rng(number)) for number in range(86)]
    log = okp_gym.Traces(map(stamped, draws), task.bounds)
    for part, traces in {"train": log[:60], "test": log[60:]}.items():
        monkeypatch.setitem(vars(task), part, traces)
    days = pd.date_range("2015-07-06", "2017-03-05")
    dates = {"ArrivalDateYear": days.year, "ArrivalDateMonth": days.month, "ArrivalDateDayOfMonth": days.day}
    stays = {"IsCanceled": 0, "LeadTime": 0, "StaysInWeekendNights": 2, "StaysInWeekNights": 5, "ADR": 50 + days.day}
    pd.DataFrame(dates | stays).to_csv("H1.csv", index=False)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_examples_run_and_links_lead_somewhere(okp, page, monkeypatch):
    monkeypatch.syspath_prepend(Path.cwd())
    text, names = page.read_text(encoding="utf-8"), {}
    for file, not_run, language, code in BLOCK.findall(text):
        if file:
            Path(file).write_text(code, encoding="utf-8")
        elif language == "python" and not not_run:
            exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            for words in (shlex.split(line, comments=True) for line in code.splitlines() if line.startswith("okp ")):
                ran = okp(*words[1:], *SHORTER.get(words[1], []))
                assert ran.returncode == 0, ran.stderr
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", linked.read_text(encoding="utf-8"))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
