"""The README's table and picture, from the README's own example. Usage: python benchmarks/headline.py

The picture replaces docs/prices.png.
"""

import re
from typing import Any

import torch
from matplotlib.figure import Figure
from measuring import ROOT, print_table
from training_runs import Row, guarantee

import okp_gym as okp
from okp_gym import plots
from train.report.prices import posted_prices, price_curves


def example() -> dict[str, Any]:
    """The names that it defines."""
    code, *_ = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)
    names: dict[str, Any] = {}
    exec(code, names)
    return names


def row(name: str, one: Any) -> Row:
    window = "none"
    violations = ""
    if one.claims.window:
        start, end = one.claims.window
        window = f"{round(start, 2):g} to {round(end, 2):g}"
        violations = f"{one.violations.sum()}"
    return name, f"{one.ratios.mean():.3f}", window, violations, guarantee(one, ".3g")


if __name__ == "__main__":
    torch.set_num_threads(1)  # The number of threads changes what PPO learns.
    defined = example()
    header = ("policy", "mean OPT/ALG", "fair window", "violations in it", "guarantee")
    print_table(header, (row(*named) for named in defined["results"].items()))
    drawn = {name: policy for name, policy in defined["policies"].items() if name not in ("Pacing", "Tuned price")}
    results = okp.evaluate(drawn, defined["source"], episodes=2000, seed=2024, acceptance_maps=True)
    figure = Figure(figsize=(10, 3.1))
    left, right = figure.subplots(1, 2)
    plots.draw_price_curves(left, results, price_curves(results, posted_prices(drawn)), results["PPO"].claims.window)
    plots.plot_cdf(results, right)
    left.set_title("The price that each policy asks")
    right.set_title("How close it comes to the optimum")
    figure.savefig(ROOT / "docs" / "prices.png", dpi=120, bbox_inches="tight")
