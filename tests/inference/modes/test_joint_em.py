import itertools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_density
from scipy.special import logsumexp

from graphmodels.distributions.joint import cells
from graphmodels.joint import joint_spike_and_slab
from inference.graphs.joint_scores import count_edges, differential_edges, kl_divergence
from inference.modes.joint_em import JointEM, JointPrior, independence
from inference.modes.joint_graph import refit
from inference.modes.joint_sharing import entry_variances, share
from inference.modes.missing import expected_moments, lay_out

GROUP = np.repeat([0, 1, 2], [12, 25, 40])
PRIOR = JointPrior(1.0, 0.8, 0.6, (2.0, 3.0), (2.0, 2.0))
SPIKE = 0.1


def table(seed, missing):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(len(GROUP), 3)) + GROUP[:, None]
    y[:, 1] += y[:, 0] * np.array([0.9, 0.5, 0])[GROUP]
    y[:, 2] += 0.4 * y[:, 1]
    return np.where(rng.random(y.shape) < missing, np.nan, y)


def model_log_posterior(y, penalty, form):
    """The NumPyro model's own density as a function of a mode, summed over every setting of the indicators."""
    names = ["edge", "differ"][: ["plain", "single", "double"].index(form)]
    graphs = [np.array([[0, a, b], [a, 0, c], [b, c, 0]]) for a, b, c in itertools.product([0, 1], repeat=3)]
    settings = np.array(list(itertools.product(graphs, repeat=len(names))))
    arguments = dict(zip(["lambda0", "lambda1", "lambda2"], PRIOR), penalty=penalty, form=form, spike=SPIKE)
    arguments |= {"edge_probability": dist.Beta(*PRIOR.edge_prior), "standardize": False}
    # The mode's means have a flat prior.
    arguments |= {"mean": dist.Normal(0.0, 1e8)}

    @jax.jit
    def terms(mode):
        sites = {"omega": mode.solver.precision, "edge_probability": mode.edge_rate}
        sites |= {"differ_probability": mode.differ_rate} | {f"mean_{g}": mean for g, mean in enumerate(mode.means)}
        return jax.vmap(
            lambda own: log_density(joint_spike_and_slab, (y, GROUP), arguments, sites | dict(zip(names, own)))[0]
        )(settings)

    return lambda mode: logsumexp(terms(mode))


@pytest.mark.parametrize(("penalty", "form", "missing"), [("fused", "double", 0.2), ("group", "single", 0.0)])
def test_no_step_lowers_the_models_log_posterior(penalty, form, missing):
    y, weights = table(0, missing), jnp.ones(len(GROUP))
    rows, rates = lay_out(y, GROUP), cells(PRIOR.lambda1, PRIOR.lambda2, SPIKE, 3, penalty)
    em = JointEM(rows, weights, PRIOR, rates, penalty, form, 1e-7)
    step, reference = jax.jit(lambda mode: em.expect(em.maximise(mode))), model_log_posterior(y, penalty, form)
    start, gain = independence(rows, weights, 3), 0
    for seed in range(4):
        entries = np.random.default_rng(seed).normal(size=(3, 3, 3)) * seed / 4
        modes = [step(em.restart(start, jnp.asarray(entries + entries.mT)))]
        while not modes[-1].converged and len(modes) < 300:
            modes.append(step(modes[-1]))
        own, expected = np.array([(mode.log_posterior, reference(mode)) for mode in modes]).T
        gain += expected[-1] - expected[0]
        assert modes[-1].converged and np.diff(expected).min() > -1e-9
        np.testing.assert_allclose(own - own[0], expected - expected[0], atol=1e-8)
    assert gain > 0.1


def test_a_refit_can_forbid_edges_that_its_collinear_start_relies_on():
    rng, group = np.random.default_rng(0), np.repeat([0, 1], 60)
    y = rng.normal(size=(120, 2)) @ rng.normal(size=(2, 6)) + 0.01 * rng.normal(size=(120, 6))
    rows, weights = lay_out(y, group), jnp.ones(120)
    moments, allowed = independence(rows, weights, 2).moments, np.abs(np.subtract.outer(range(6), range(6))) <= 1
    penalties = np.where(allowed, 0.0, np.inf), 0.0
    precision, _, converged = refit(rows, weights, moments, np.linalg.inv(moments.covs), 0.0, penalties, "fused", 1e-6)
    assert converged and not precision[:, ~allowed].any()
    np.testing.assert_allclose(np.linalg.inv(precision)[:, allowed], moments.covs[:, allowed], atol=1e-5)


def test_expected_moments_match_conditioning_by_covariance():
    y, rng = table(1, 0.4), np.random.default_rng(0)
    weights, means, cov = rng.exponential(size=len(y)), rng.normal(size=(3, 3)), np.eye(3) + rng.random((3, 1, 1))
    found = expected_moments(lay_out(y, GROUP), *map(jnp.asarray, (weights, means, np.linalg.inv(cov))))
    filled, spread = y.copy(), np.zeros((len(y), 3, 3))
    for row, extra, group in zip(filled, spread, GROUP):
        gap, own = np.isnan(row), cov[group]
        slope = own[np.ix_(gap, ~gap)] @ np.linalg.inv(own[np.ix_(~gap, ~gap)])
        row[gap] = means[group, gap] + slope @ (row - means[group])[~gap]
        extra[np.ix_(gap, gap)] = own[np.ix_(gap, gap)] - slope @ own[np.ix_(~gap, gap)]
    np.testing.assert_allclose(found.values, filled)
    last = GROUP == 2
    expected = np.cov(filled[last].T, aweights=weights[last], bias=True) + np.average(spread[last], 0, weights[last])
    np.testing.assert_allclose(found.covs[2], expected)


def test_entry_variances_reach_the_wisharts_in_a_complete_graph_and_less_in_a_chain():
    precision, (j, k) = np.eye(4) - 0.45 * (np.eye(4, k=1) + np.eye(4, k=-1)), np.triu_indices(4, 1)
    np.testing.assert_allclose(entry_variances(precision, j, k), 1 + precision[j, k] ** 2)
    assert (entry_variances(precision, np.arange(3), np.arange(1, 4)) < 1 + 0.45**2 - 0.01).all()


def test_sharing_probabilities_are_calibrated():
    rng, shape = np.random.default_rng(0), (3, 1500)
    state = np.where(rng.random(shape[1]) < 0.4, 1, rng.choice(3, shape, p=[0.4, 0.3, 0.3]))
    truth = np.choose(state, [0, rng.normal(0, 0.3, shape[1]), rng.normal(0, 0.3, shape)])
    variance, rows = 1 + truth**2, np.full(shape, 200)
    found = share(truth + rng.normal(size=shape) * np.sqrt(variance / rows), variance, rows, np.ones(shape), None)
    for probability, event in (found.present, truth != 0), (found.differs[0, 1], truth[0] != truth[1]):
        for low, high in (0, 0.3), (0.3, 0.7), (0.7, 1):
            inside = (low < probability) & (probability <= high)
            assert inside.sum() > 100 and abs(event[inside].mean() - probability[inside].mean()) < 0.08


def test_scores():
    truth = np.stack([np.eye(3)] * 2)
    truth[0, 0, 1] = truth[0, 1, 0] = 0.5
    estimate = truth + 0.005 * np.ones((3, 3))
    assert count_edges(estimate, truth) == (1, 5, 0) and count_edges(estimate, truth).f1 == pytest.approx(2 / 7)
    assert count_edges(differential_edges(estimate), differential_edges(truth)) == (1, 0, 0)
    laws = [dist.MultivariateNormal(jnp.zeros(3), precision_matrix=matrix) for matrix in (truth, estimate)]
    assert kl_divergence(estimate, truth) == pytest.approx(float(dist.kl_divergence(*laws).sum()))
