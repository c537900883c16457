"""The price from the recent past, held against plain loops."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import okp_gym as okp
from baselines import LAECT, ConstantPrice, RecentPredictor, load_predictor
from baselines.learned.experts import FittedExperts, Past

BOUNDS = (1, 5000)
DECAYS = (0.3, 0.5, 0.7, 0.85, 1)
NOTHING_TO_PACK = [okp.Instance([0], [0.1]), okp.Instance([9], [2]), okp.Instance([9], [0])]


def episodes(scales, seed=0, items=300):
    rng = np.random.default_rng(seed)
    drawn = [okp.PowerLaw(items).sample(rng) for _ in scales]
    return [okp.Instance(one.values * scale, one.weights) for one, scale in zip(drawn, scales, strict=True)]


def fares(seed):
    """Unit weights, five densities and room for ten."""
    rng = np.random.default_rng(seed)
    return okp.Instance(rng.choice([2, 4, 8, 16, 32], 40, p=rng.dirichlet([4, 3, 2, 1, 1])), np.ones(40), 10)


def capped_ratio(episode, price):
    earned = sum([value for value in episode.values if value >= price][:10])
    return min(np.sort(episode.values)[-10:].sum() / earned, 3) if earned else 3


@pytest.mark.parametrize("seed", range(5))
def test_each_expert_asks_the_price_with_the_least_decayed_loss(seed):
    history = [fares(100 * seed + number) for number in range(12)]
    prices = Past(history, okp.Bounds(1, 50), "best")._best_prices()
    for count, (place, decay) in itertools.product((1, 5, 12), enumerate(DECAYS)):

        def loss(price, earlier=history[:count], decay=decay):
            return sum(decay**age * capped_ratio(one, price) for age, one in enumerate(reversed(earlier)))

        assert loss(prices[count - 1, place]) == pytest.approx(min(map(loss, (2, 4, 8, 16, 32))), rel=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_each_expert_of_the_critical_price_asks_a_weighted_median(seed):
    history = episodes([1] * 9, seed, items=40)
    truth = np.array([okp.critical_threshold(one, 0.5) for one in history])
    for decay, price in zip(
        DECAYS, Past(history, okp.Bounds(*BOUNDS), "critical")._median_prices(0.5)[-1], strict=True
    ):
        weights = decay ** np.arange(9)[::-1]
        assert max(weights[truth < price].sum(), weights[truth > price].sum()) <= weights.sum() / 2


@pytest.mark.parametrize("target", ["best", "critical"])
@pytest.mark.parametrize(("before", "after"), [(1, 10), (10, 1)])
def test_it_recovers_within_three_episodes_of_a_jump(target, before, after):
    log = episodes([before] * 40 + [after] * 12)
    truth = [okp.critical_threshold(one, 1) if target == "critical" else okp.best_threshold(one) for one in log]
    for count in range(43, 52):
        price = RecentPredictor(BOUNDS, target)(log[:count])
        assert 0.8 * min(truth[40:count]) < price < 1.2 * max(truth[40:count])


def test_on_drifting_demand_it_beats_even_the_fixed_price_tuned_in_hindsight():
    log = okp.Traces(itertools.islice(okp.Drifting().stream(np.random.default_rng(0)), 300), (1, 500))
    fixed = {price: ConstantPrice(log.bounds, price) for price in np.geomspace(2, 40, 15)}
    results = okp.evaluate({"recent": LAECT(log.bounds, 1, RecentPredictor(log.bounds)), **fixed}, log)
    assert min(results, key=lambda name: np.minimum(results[name].ratios, 5).mean()) == "recent"
    assert results["recent"].claims.method == "the recent past"


@pytest.mark.parametrize("seed", range(10))
def test_the_critical_price_never_rises_with_gamma(seed):
    history = episodes(np.random.default_rng(seed).uniform(1, 9, 1 + 3 * seed), seed, items=30)
    curve = [RecentPredictor(BOUNDS, "critical")(history, (), gamma) for gamma in np.linspace(0, 1, 23)]
    assert curve == sorted(curve, reverse=True)


@pytest.mark.parametrize("target", ["best", "critical"])
def test_episodes_with_nothing_to_pack_teach_no_price(target):
    predictor = RecentPredictor(BOUNDS, target)
    history = episodes([1] * 4)
    assert predictor([*history[:2], *NOTHING_TO_PACK, *history[2:], *NOTHING_TO_PACK]) == predictor(history)
    assert predictor(NOTHING_TO_PACK) == predictor([]) == 1


@pytest.mark.parametrize("target", ["best", "critical"])
@pytest.mark.parametrize("bounds", [(20, 30), (7, 7)])
def test_its_price_keeps_to_the_bounds(target, bounds):
    assert bounds[0] <= RecentPredictor(bounds, target)(episodes([1] * 3)) <= bounds[1]


def test_the_price_is_always_some_experts_own():
    """A price between two fares would act as the higher one, which no expert may want."""
    past = Past([fares(number) for number in range(9)], okp.Bounds(1, 50), "best")
    for constant in (1.5, 3, 6, 12, 24):
        price, expert = past.choice(FittedExperts(lambda _, at=constant: np.full((10, 1), at), np.array([3.0])), 1)
        assert price == [constant, *past._best_prices()[-1]][expert]


def test_a_desk_asks_its_price_and_needs_the_same_history_again(tmp_path):
    history = [okp.Instance([4, 20], [0.5, 0.5])]
    policy = LAECT(BOUNDS, 1, RecentPredictor(BOUNDS, "critical"))
    desk = okp.Admission(policy, history=history)
    assert (desk.price(), desk.notes) == (40, [])
    assert "Pass them as history=" in okp.Admission(policy).notes[0]
    desk.save(tmp_path / "desk.json")
    assert okp.Admission.restore(tmp_path / "desk.json", policy, history).price() == 40
    with pytest.raises(ValueError, match="needs the same history="):
        okp.Admission.restore(tmp_path / "desk.json", policy)


def test_past_prices_are_no_history():
    with pytest.raises(TypeError, match="as Instance objects, not 7"):
        RecentPredictor(BOUNDS)([7, 8])


def test_a_loop_without_a_history_is_refused_at_its_second_episode():
    policy = LAECT(BOUNDS, 1, RecentPredictor(BOUNDS))
    policy.predict([0.5, 0.01, 0, 0], episode_start=[True])
    with pytest.raises(ValueError, match="reads the earlier episodes"):
        policy.predict([0.5, 0.01, 0, 0], episode_start=[True])


def test_it_is_saved_and_named_in_a_spec(okp):
    RecentPredictor((1, 500), "critical").save("recent.json")
    assert load_predictor("recent.json") == RecentPredictor((1, 500), "critical")
    specs = ("--policy", "laect:gamma=1,recent=best", "--policy", "laect:gamma=0.5,predictor=recent.json")
    okp("compare", *specs, "--episodes", 3, "--no-audit", "--out", "out")
    shown = Path("out/report.html").read_text()
    assert "LA-ECT[1] with a recent best price" in shown
    assert "LA-ECT[0.5] with a recent d*" in shown
    assert "target must be" in okp("compare", "--policy", "laect:gamma=1,recent=true").stderr
