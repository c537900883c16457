import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LEARNING = {"torch", "stable_baselines3", "sb3_contrib"}


def imported_by(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.partition(".")[0]


@pytest.mark.parametrize(("package", "above"), [("okp_gym", {"baselines", "train"}), ("baselines", {"train"})])
def test_imports_run_downward_only(package, above):
    for file in (ROOT / package).rglob("*.py"):
        assert not set(imported_by(file)) & (above if file.name == "sb3.py" else above | LEARNING), file


@pytest.mark.parametrize(
    ("program", "unwanted"),
    [
        (
            "import gymnasium as gym, baselines; e = gym.make('okp_gym:OnlineKnapsack-v0'); e.reset(); e.step(1)",
            {"torch", "pandas", "matplotlib"},
        ),
        ("import train.cli", {"torch", "numpy", "numba"}),
    ],
)
def test_heavy_libraries_stay_unloaded(program, unwanted):
    ran = subprocess.run(
        [sys.executable, "-c", f"{program}; import sys; print(*sys.modules)"], capture_output=True, check=True
    )
    assert not unwanted & set(ran.stdout.decode().split())


def test_kernels_run_where_no_cache_can_be_written():
    from okp_gym.kernels.jit import kernel

    homeless = {}  # A function without a source file has no place for a cache, as in a read-only install.
    exec("def double(x): return 2 * x", homeless)
    assert kernel(homeless["double"])(4) == 8
