"""What the stress test finds, between a hand-made staircase and the guarantee. Usage: python benchmarks/worst_cases.py

The staircase offers one lighter item, and then items of the largest weight, each at exactly the policy's price. It ends
with a flood that the policy does not take. The best of 201 first weights, and of all endings, counts.
"""

import numpy as np
from measuring import print_table

import okp_gym as okp
from baselines import ECT, LAECT, ZCL, StretchedZCL, ThresholdPolicy
from okp_gym.problem.rounding import rounded_down, rounded_up

BOUNDS = okp.Bounds(1, 500)
WEIGHTS = (0.1, 0.05, 0.01)
POLICIES = {
    "ZCL": ZCL(BOUNDS),
    "Stretched[0.66]": StretchedZCL(BOUNDS, 0.66),
    "ECT[0.66]": ECT(BOUNDS, 0.66),
    "LA-ECT[0.66] at 14": LAECT(BOUNDS, 0.66, 14),
}


def staircase(policy: ThresholdPolicy, weight: float, first_weight: float) -> float:
    utilization = 0.0
    value = 0.0
    worst = 1.0
    step = first_weight
    while utilization + step <= 1 + 1e-12:
        value += step * max(float(policy.price(utilization)), BOUNDS.low)
        utilization += step
        step = weight
        has_room = utilization + weight <= 1 + 1e-12
        flood = min(float(policy.price(utilization)), BOUNDS.high) if has_room else BOUNDS.high
        if flood > BOUNDS.low:
            worst = max(worst, flood / value)
    return worst


def row(name: str, weight: float) -> tuple[str, ...]:
    policy = POLICIES[name]
    by_hand = max(staircase(policy, weight, first) for first in (1e-9, *np.linspace(0, weight, 201)[1:]))
    found = okp.stress(policy, BOUNDS, max_weight=weight).ratio
    return (
        name,
        f"{weight:g}",
        rounded_down(by_hand),
        rounded_down(found),
        rounded_up(policy.finite_weight_ratio(weight)),
    )


if __name__ == "__main__":
    header = ("policy", "largest weight", "best staircase", "stress test", "guarantee")
    print_table(header, (row(name, weight) for name in POLICIES for weight in WEIGHTS))
