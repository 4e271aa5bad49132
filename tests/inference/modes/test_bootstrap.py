import jax
import numpy as np
import pytest
from scipy import stats

from inference.modes.bootstrap import _Batching, _dealt, replicate_weights, summarise
from inference.modes.rows import WeightedRows

VALUES = np.random.default_rng(0).normal(size=(200, 2))


def means(weights, values):
    mean = WeightedRows.of(values).weighted(weights.rows).evidence().means[0]
    return {"mean": mean, "positive": mean * (mean > 0), "prior": weights.prior}, weights.prior < 3


def run(replicates, **options):
    return summarise(means, VALUES, jax.random.key(1), rows=len(VALUES), replicates=replicates, **options)


def test_replicates_do_not_depend_on_the_batch_size():
    one, seven = (run(20, batch_size=size).summaries["mean"].draws for size in (1, 7))
    assert one.shape == (20, 2)
    np.testing.assert_allclose(one, seven, atol=1e-14)


@pytest.mark.parametrize("replicates", [1, 2, 41, 333])
def test_running_summaries_equal_those_of_all_replicates(replicates):
    result = run(replicates)
    for summary in result.summaries.values():
        np.testing.assert_allclose([summary.lower, summary.upper], np.quantile(summary.draws, [0.025, 0.975], axis=0))
        np.testing.assert_allclose(summary.frequency, (summary.draws != 0).mean(axis=0))
    assert result.failures == (result.summaries["prior"].draws >= 3).sum()
    assert bool(result.warnings) == bool(result.failures)


def test_devices_share_light_priors_and_padding_evenly():
    key, job = jax.random.key(1), _Batching(means, len(VALUES), weigh_prior=True, batch=1, turns=32, lanes=2)
    shares = _dealt(job, key, np.arange(64), 20).reshape(2, 32)
    assert sorted(shares.ravel()) == list(range(64)) and (shares < 20).sum(1).tolist() == [10, 10]
    lightest = np.argsort([replicate_weights(key, number, len(VALUES)).prior for number in range(20)])[:6]
    assert np.isin(shares, lightest).sum(1).tolist() == [3, 3]


def test_the_spread_of_a_mean_is_rubins():
    summaries = run(4000).summaries
    np.testing.assert_allclose(summaries["mean"].draws.var(axis=0), VALUES.var(axis=0) / 201, rtol=0.08)
    assert stats.kstest(summaries["prior"].draws, "expon").pvalue > 0.01
