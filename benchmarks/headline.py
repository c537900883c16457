"""The README's table and picture: `okp demo` on two real data sets. Usage: python benchmarks/headline.py [DATA_FOLDER]

The reports go into runs/, and the picture replaces docs/ratios.png.
"""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from matplotlib.figure import Figure
from measuring import OKP, data_options, has_data, print_table

import okp_gym as okp
from okp_gym import plots

ROOT = Path(__file__).parents[1]
SETS = {"values10": "cloud jobs", "azure-llm": "LLM requests"}
DRAWN = ["PPO", "Pacing", "Re-solving", "Fixed price", "Pacing, shielded", "ZCL"]
LISTED = ["ZCL", "ECT[0.66]", "LA-ECT[0.66] fixed price", "Fixed price, shielded[0.66]", "Pacing, shielded"]
LISTED += ["Fixed price", "Pacing", "Re-solving", "PPO", "PPO, shielded"]


def demo(name: str) -> okp.Results:
    out = ROOT / "runs" / name
    subprocess.run([OKP, "demo", *data_options(name), "--out", out, "--overwrite"], check=True)
    return okp.Results.load(out)


def cells(one: okp.Results, name: str) -> list[str]:
    guarantee = one[name].claims.finite_weight_ratio
    proven = f"{guarantee:.3g}" if guarantee and guarantee < float("inf") else "none"
    return [f"{one[name].ratios.mean():.3f}", f"{one[name].unfairness.mean():.2f}", proven]


if __name__ == "__main__" and has_data():
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(demo, SETS))
    header = ["policy", *(title for text in SETS.values() for title in (f"{text}: mean", "unfairness", "guarantee"))]
    print_table(header, ([name, *(cell for one in results for cell in cells(one, name))] for name in LISTED))
    figure = Figure(figsize=(9, 2.9))
    for ax, one, text in zip(figure.subplots(1, 2, sharey=True), results, SETS.values(), strict=True):
        plots.plot_cdf(one, ax, names=DRAWN, order=DRAWN).set_title(f"{len(one.optimum)} unseen episodes of {text}")
        ax.label_outer()
    figure.savefig(ROOT / "docs" / "ratios.png", dpi=120, bbox_inches="tight")
