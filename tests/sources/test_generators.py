import itertools

import numpy as np
import pytest
from reference import make, of_densities
from scipy import stats

import okp_gym as okp


@pytest.mark.parametrize("exponent", [0.0, 1.0, 2.0, 2.7])
def test_power_law_densities_and_weights_have_their_distributions(exponent):
    instance = okp.PowerLaw(50_000, (2, 300), exponent).sample(np.random.default_rng(0))
    laws = {0.0: stats.uniform(2, 298), 1.0: stats.loguniform(2, 300)}
    law = laws.get(exponent) or stats.truncpareto(exponent - 1, 150, scale=2)
    assert stats.kstest(instance.densities, law.cdf).pvalue > 0.001
    steps, counts = np.unique(instance.weights, return_counts=True)
    assert steps.tolist() == [k / 1000 for k in range(1, 51)]
    assert stats.chisquare(counts).pvalue > 0.001
    assert abs(stats.spearmanr(instance.densities, instance.weights).statistic) < 0.02
    assert abs(stats.spearmanr(instance.densities[1:], instance.densities[:-1]).statistic) < 0.02


def test_the_non_decreasing_family_is_the_papers():
    family = okp.NonDecreasing((1, 5), steps=4, batch=3)
    assert family.instance(2.5).densities.tolist() == pytest.approx([1] * 3 + [2] * 3 + [3] * 3)
    assert family.instance(1).weights.tolist() == [1 / 3] * 3
    assert len(family.instance(5)) == 15


@pytest.mark.parametrize(
    ("folder", "source"), [("values10", okp.CloudJobs()), ("values50", okp.CloudJobs(5000, 50, (10, 1000)))]
)
def test_cloud_jobs_resemble_the_traces(published, folder, source):
    real = np.concatenate(
        [trace.densities for trace in okp.load_traces(published / "cloud" / folder, bounds=source.bounds)]
    )
    rng = np.random.default_rng(0)
    drawn = np.concatenate([source.sample(rng).densities for _ in range(20)])
    assert drawn.mean() == pytest.approx(real.mean(), rel=0.1)
    assert stats.ks_2samp(real, drawn).statistic < 0.06


def test_cloud_jobs_keep_to_their_bounds_and_weights():
    instance = okp.CloudJobs(theta=4).sample(np.random.default_rng(0))
    assert set(instance.weights) == {0.01, 0.03, 0.05}
    assert 10 <= instance.densities.min() < instance.densities.max() <= 2000


def test_drifting_load_persists_and_shows_in_the_context():
    episodes = list(itertools.islice(okp.Drifting(items=200).stream(np.random.default_rng(0)), 3000))
    load = np.log([len(episode) for episode in episodes])
    assert np.corrcoef(load[1:], load[:-1])[0, 1] == pytest.approx(0.9, abs=0.03)
    assert np.corrcoef(load, [e.context[0] for e in episodes])[0, 1] == pytest.approx(1.25**-0.5, abs=0.04)


def test_traces_are_replayed_in_order_or_sampled():
    instances = [of_densities([1], weight) for weight in (0.1, 0.2, 0.3)]

    def run(**options):
        env = make(okp.Traces(instances, **options))
        return [env.reset(seed=None if i else 9)[0][1] for i in range(60)]

    assert run(replay=True) == [0.1, 0.2, 0.3] * 20
    assert run() != run(replay=True)
    assert set(run()) == {0.1, 0.2, 0.3}


def test_shuffling_gives_every_order_equally_often():
    traces = okp.Traces([of_densities([1, 2, 3, 4], 0.1)], shuffle=True)
    rng = np.random.default_rng(0)
    orders = [tuple(traces.sample(rng).densities.round()) for _ in range(12_000)]
    counts = [orders.count(order) for order in itertools.permutations((1, 2, 3, 4))]
    assert sum(counts) == len(orders)
    assert stats.chisquare(counts).pvalue > 0.001


def test_a_slice_keeps_the_bounds_and_an_oversized_item_does_not_set_them():
    traces = okp.Traces([okp.Instance([1, 999], [0.5, 2]), okp.Instance([4], [0.5])])
    assert traces.bounds == traces[1:].bounds == (2, 8)
    assert "inferred" in traces[1:].notes[0]


@pytest.mark.parametrize(
    "build",
    [
        lambda: okp.PowerLaw(items=0),
        lambda: okp.PowerLaw(bounds=(5, 1)),
        lambda: okp.PowerLaw(bounds=(0, 1)),
        lambda: okp.PowerLaw(max_weight=2),
        lambda: okp.CloudJobs(theta=0.5),
        lambda: okp.NonDecreasing(peak=1000),
        lambda: okp.Traces([]),
        lambda: okp.Traces([okp.Instance([1], [5])]),
    ],
)
def test_bad_settings_are_refused(build):
    with pytest.raises(ValueError, match=r"must|need|no item fits"):
        build()


@pytest.mark.parametrize("lock", ["nothing", "the slice", "its owner"])
def test_an_instance_does_not_follow_numbers_that_can_still_change(lock):
    owner = np.arange(1.0, 7.0)
    part = owner[:3]
    handle = owner[:3]
    if lock != "nothing":
        (part if lock == "the slice" else owner).flags.writeable = False
    instance = okp.Instance(part, [1, 1, 1], 2)
    handle[0] = 99
    assert instance.values.tolist() == [1, 2, 3]
