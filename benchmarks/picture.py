"""The README's picture, from two runs of `okp compare`. Usage: python benchmarks/picture.py [DATA_FOLDER]

The reports go into runs/, and the picture replaces docs/bookings.png.
"""

import subprocess
from concurrent.futures import ThreadPoolExecutor

from bookings import FLIGHTS, HOTEL_CUT, RL_FILE
from matplotlib.figure import Figure
from measuring import DATA, OKP, ROOT, arguments, data_options, has_data
from training_runs import TEST_SEED

import okp_gym as okp
from okp_gym import plots

POLICIES = {
    "Searched rule": "rule",
    "Tuned curve": "curve",
    "Searched rule, shielded": "rule:shield=true",
    "Fixed price": "constant",
    "Primal-dual": "primal-dual",
}
RUNS = {
    "hotel": [*arguments(data_options("hotel")), "--select", f"{HOTEL_CUT}:"],
    "airline": [
        "--source",
        f"airline:file={DATA / 'airline' / RL_FILE}.txt",
        "--episodes",
        FLIGHTS,
        "--seed",
        TEST_SEED,
    ],
}
TITLES = ("unseen months of a real hotel", "unseen episodes of an airline's network")


def compared(name: str) -> okp.Results:
    out = ROOT / "runs" / name
    specs = [word for spec in POLICIES.values() for word in ("--policy", spec)]
    subprocess.run([OKP, "compare", *map(str, RUNS[name]), *specs, "--out", out], check=True)
    return okp.Results.load(out)


if __name__ == "__main__" and has_data():
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(compared, RUNS))
    figure = Figure(figsize=(9, 2.9))
    for ax, one, title in zip(figure.subplots(1, 2, sharey=True), results, TITLES, strict=True):
        plots.plot_cdf(one, ax, names=list(POLICIES), order=list(POLICIES)).set_title(f"{len(one.optimum):,} {title}")
        ax.label_outer()
    figure.savefig(ROOT / "docs" / "bookings.png", dpi=120, bbox_inches="tight")
