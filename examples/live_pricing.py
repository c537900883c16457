"""Price a log live under the shield: tune on the earlier days, and answer the last day's requests one at a time.

Usage: python live_pricing.py [LOG CAPACITY], where the log has the columns episode, value and weight.
Without one, it makes up a month of cloud jobs.
"""

import sys

import numpy as np

import okp_gym as okp
from baselines import Shielded, tuned_pacing

if len(sys.argv) > 1:
    days = okp.load_traces(sys.argv[1], capacity=float(sys.argv[2]))
else:
    jobs = okp.CloudJobs(items=2000)
    rng = np.random.default_rng(0)
    days = okp.Traces([jobs.sample(rng) for _ in range(30)], jobs.bounds)
earlier = days[:-1]
today = days[-1]

expected = round(np.mean([len(day) for day in earlier]))  # Nobody knows how many requests today will bring.
policy = Shielded(tuned_pacing(earlier, days.bounds, horizon=expected), days.bounds, max_weight=days.max_weight)
desk = okp.Admission(policy, today.capacity, horizon=expected)
for number, (value, weight) in enumerate(zip(today.values, today.weights, strict=True)):
    if number == len(today) // 2:  # The service restarts.
        desk.save("desk.json")
        desk = okp.Admission.restore("desk.json", policy)
    accepted, price, _ = desk.offer(value, weight)
    if accepted:
        print(f"request {number:>5}: density {value / weight:8.4g} met price {price:8.4g}; {desk.utilization:.0%} full")

guarantee = np.ceil(100 * policy.competitive_ratio) / 100
print(f"OPT/ALG is {okp.solve(today).value / desk.value:.3f}, and could not have passed {guarantee:.2f}.")
