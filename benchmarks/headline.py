"""One knapsack at a glance, from two runs of `okp demo`. Usage: python benchmarks/headline.py [DATA_FOLDER]

The reports go into runs/, and the picture replaces docs/ratios.png.
"""

import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from matplotlib.figure import Figure
from measuring import OKP, ROOT, arguments, data_options, has_data, print_table, seconds
from training_runs import guarantee

import okp_gym as okp
from okp_gym import plots
from okp_gym.problem import HIDDEN

SETS = {"powerlaw": "the default source", "values10 by the clock": "cloud jobs"}
DRAWN = ["Searched rule", "PPO", "Pacing", "Fixed price", "Searched rule, shielded", "ZCL"]
LISTED = ["ZCL", "ECT[0.66]", "LA-ECT[0.66] fixed price", "Fixed price, shielded[0.66]", "Searched rule, shielded"]
LISTED += ["Fixed price", "Pacing", "Searched rule", "PPO", "PPO under CTIF[0.66]"]


def demo(name: str) -> okp.Results:
    out = ROOT / "runs" / name.split()[0]
    command = [OKP, "demo", *arguments(data_options(name)), "--out", out, "--overwrite"]
    print(f"{name}: {seconds(partial(subprocess.run, command, check=True)):.0f} s")
    return okp.Results.load(out)


def cells(results: okp.Results, name: str) -> list[str]:
    one = results[name]
    return [f"{one.ratios.mean():.3f}", f"{one.mean_unfairness:.2f}", guarantee(one, ".3g")]


def row(results: list[okp.Results], name: str) -> list[str]:
    told = any(one[name].claims.told != HIDDEN for one in results)
    return [name, "yes" if told else "no", *(cell for one in results for cell in cells(one, name))]


if __name__ == "__main__" and has_data():
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(demo, SETS))
    header = ["policy", "told the time"]
    header += [title for text in SETS.values() for title in (f"{text}: mean OPT/ALG", "unfairness", "guarantee")]
    print_table(header, (row(results, name) for name in LISTED))
    figure = Figure(figsize=(9, 2.9))
    for ax, one, text in zip(figure.subplots(1, 2, sharey=True), results, SETS.values(), strict=True):
        plots.plot_cdf(one, ax, names=DRAWN, order=DRAWN).set_title(f"{len(one.optimum):,} unseen episodes of {text}")
        ax.label_outer()
    figure.savefig(ROOT / "docs" / "ratios.png", dpi=120, bbox_inches="tight")
