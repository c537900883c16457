import ast
import graphlib
import re
import runpy
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
LEARNING = {"torch", "stable_baselines3", "sb3_contrib"}
# From the top down. A part may import itself, and what stands after it.
ORDER = [
    "train",
    *(
        f"train.{part}"
        for part in ("cli", "commands", "sweep", "experiments", "report", "learning", "inputs", "outputs")
    ),
    "baselines",
    *(f"okp_gym.{part}" for part in ("plots", "sb3")),
    "okp_gym",
    *(f"okp_gym.{part}" for part in ("suite", "evaluation", "envs", "guards", "policies", "readers", "sources")),
    *(f"okp_gym.{part}" for part in ("problem", "storage", "safe_writes", "upgrades", "syntax", "extras", "checks")),
    *(f"okp_gym.{part}" for part in ("kernels", "arrays", "version")),
]
MODULES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for package in ("okp_gym", "baselines", "train")
    for file in (ROOT / package).rglob("*.py")
}


def imported_by(module):
    """Wherever in the file: an import inside a function is a dependency too."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


IMPORTS = {module: set(imported_by(module)) for module in MODULES}
OWN = {module: names & MODULES.keys() for module, names in IMPORTS.items()}


def place(module):
    return ORDER.index("baselines" if module.startswith("baselines") else ".".join(module.split(".")[:2]))


def test_imports_run_downward_only():
    assert not [(module, name) for module, names in OWN.items() for name in names if place(name) < place(module)]


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(graphlib.TopologicalSorter(OWN).static_order())) == len(MODULES)  # A circle raises.


def test_only_training_and_the_adapter_need_torch():
    needing = {module for module, names in IMPORTS.items() if {name.partition(".")[0] for name in names} & LEARNING}
    assert {module for module in needing if not module.startswith("train.learning.")} == {"okp_gym.sb3"}


def test_baselines_use_only_what_the_folders_of_okp_gym_offer():
    used = {name for module, names in OWN.items() if module.startswith("baselines") for name in names}
    doors = {f"okp_gym.{part}" for part in ("envs", "guards", "policies", "sources", "problem", "storage", "checks")}
    doors |= {
        "okp_gym.safe_writes",
        "okp_gym.suite",
        "okp_gym.arrays",
        "okp_gym.upgrades.names",
        "okp_gym.upgrades.pickles",
    }
    assert {name for name in used if name.startswith("okp_gym")} <= doors


@pytest.mark.parametrize("folder", sorted({file.parent for file in MODULES.values()}), ids=lambda folder: folder.name)
def test_a_folder_is_small_and_says_what_belongs_in_it(folder):
    assert len(list(folder.glob("*.py"))) <= 15
    assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8")))


def test_no_two_classes_share_a_name():
    trees = (ast.parse(file.read_text(encoding="utf-8")) for file in MODULES.values())
    names = Counter(node.name.lstrip("_") for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert not [name for name, count in names.items() if count > 1]


def test_the_files_that_the_architecture_names_exist():
    named = re.findall(r"`([\w/]+/\w+\.py)`", (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8"))
    assert named
    assert not [name for name in named if not any(file.match(name) for file in MODULES.values())]


def test_a_change_in_any_subfolder_of_the_kernels_compiles_them_again(tmp_path):
    kernels = shutil.copytree(ROOT / "okp_gym" / "kernels", tmp_path / "kernels", ignore=lambda *_: ["__pycache__"])
    before = runpy.run_path(str(kernels / "jit.py"))["_EDITION"]
    (kernels / "shield" / "heap.py").write_text("")
    assert runpy.run_path(str(kernels / "jit.py"))["_EDITION"] != before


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


@pytest.mark.parametrize("damage", ["*.nbi", "*.nbc", "full disk"])
def test_a_damaged_or_unwritable_cache_costs_only_a_compilation(tmp_path, monkeypatch, damage):
    from numba.core.caching import IndexDataCacheFile

    from okp_gym.kernels.jit import kernel

    (tmp_path / "mine.py").write_text("def double(x): return 2 * x")
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def doubled():
        return kernel(runpy.run_path(str(tmp_path / "mine.py"), run_name="builtins")["double"])(4)

    if damage == "full disk":
        monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", lambda *_: Path("/dev/null/x").write_text(""))
    else:
        doubled()
        (file,) = tmp_path.rglob(damage)
        file.write_bytes(file.read_bytes()[:40])
    assert doubled() == 8


@pytest.mark.parametrize("loss", ["cut short", "removed"])
def test_a_lost_index_and_a_failed_write_never_run_the_code_of_another_signature(tmp_path, monkeypatch, loss):
    from numba.core.caching import IndexDataCacheFile

    from okp_gym.kernels.jit import kernel

    (tmp_path / "mine.py").write_text("def double(x): return 2 * x")
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def in_a_new_process():
        return kernel(runpy.run_path(str(tmp_path / "mine.py"), run_name="builtins")["double"])

    assert in_a_new_process()(4) == 8
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(index.read_bytes()[:40]) if loss == "cut short" else index.unlink()
    with monkeypatch.context() as full_disk:
        full_disk.setattr(IndexDataCacheFile, "_save_data", lambda *_: Path("/dev/null/x").write_text(""))
        assert in_a_new_process()(0.75) == 1.5
    assert bool(list(tmp_path.rglob("*.nbc"))) == (loss == "removed")
    assert in_a_new_process()(0.75) == 1.5
    cached = in_a_new_process()
    assert (cached(0.75), cached.stats.cache_hits.total()) == (1.5, 1)
