import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

from benchmarks.scores import count_edges, differential_edges, kl_divergence
from inference.modes.em import begin
from inference.modes.joint_graph import joint_lasso, ready_for_refits, refit
from inference.modes.joint_sharing import entry_variances, share
from inference.modes.priors.base import Hyperprior
from inference.modes.priors.joint import Joint, PaperJoint
from inference.modes.rows import WeightedRows, complete, expected_evidence

GROUP = np.repeat([0, 1, 2], [12, 25, 40])


def table(seed, missing):
    rng = np.random.default_rng(seed)
    y = rng.normal(size=(len(GROUP), 3)) + GROUP[:, None]
    y[:, 1] += y[:, 0] * np.array([0.9, 0.5, 0])[GROUP]
    y[:, 2] += 0.4 * y[:, 1]
    return np.where(rng.random(y.shape) < missing, np.nan, y)


@pytest.mark.parametrize("in_ladders_loop", [False, True])
def test_a_refit_can_forbid_edges_that_its_collinear_start_relies_on(in_ladders_loop):
    rng, group = np.random.default_rng(0), np.repeat([0, 1], 60)
    rows = WeightedRows.of(
        rng.normal(size=(120, 2)) @ rng.normal(size=(2, 6)) + 0.01 * rng.normal(size=(120, 6)), group
    )
    start = begin(joint_lasso((2, 6, 6), 0.0, 0.0, 0.0, "fused"), rows)
    covs, allowed = start.evidence.covs, np.abs(np.subtract.outer(range(6), range(6))) <= 1
    start = start._replace(network=start.network._replace(precision=np.linalg.inv(covs)))
    flat = Joint(0.0, 0.0, 0.0, 1.0, np.ones(6), Hyperprior(), Hyperprior(), np.nan, "fused")
    if in_ladders_loop:
        flat = ready_for_refits(flat, 2)
        start = start._replace(beliefs=flat.start(start.evidence))
    found = refit(flat, rows, start, allowed, 0.0, 1e-6)
    assert found.converged and not found.network.precision[:, ~allowed].any()
    np.testing.assert_allclose(np.linalg.inv(found.network.precision)[:, allowed], covs[:, allowed], atol=1e-5)


@pytest.mark.parametrize(
    ("coupling", "terms", "unlike", "fixed", "weights"),
    [
        ("fused", 3, 0.3 + 0.2 + 0.1, np.nan, [0.7 * 0.8, 0.3 * 0.8, 0.3 * 0.2]),
        ("group", 1, 0.05**0.5, np.nan, [0.7 * 0.8, 0.3 * 0.8, 0.3 * 0.2]),
        ("fused", 3, 0.3 + 0.2 + 0.1, 1.0, [0.7, 0, 0.3]),
    ],
    ids=["fused", "group", "single"],
)
def test_the_papers_e_step_by_hand(coupling, terms, unlike, fixed, weights):
    prior = PaperJoint(1.0, 2.0, 0.5, 0.1, np.ones(2), Hyperprior(), Hyperprior(fixed=fixed), np.nan, coupling)
    precision = np.array([[[1, entry], [entry, 1]] for entry in (0.2, -0.1, 0.0)])
    rates = {"edge_probability": 0.3, "differ_probability": 0.2 if np.isnan(fixed) else fixed}
    found = jax.jit(PaperJoint.expect)(prior, rates, precision)["cell"][:, 0, 1]
    a, b = np.array([20, 2, 2]), np.array([5, 5, 0.5])
    expected = weights * a**3 * b**terms * np.exp(-a * 0.3 - b * unlike)
    np.testing.assert_allclose(found, expected / expected.sum())


def test_expected_moments_match_conditioning_by_covariance():
    y, rng = table(1, 0.4), np.random.default_rng(0)
    weights, means, cov = rng.exponential(size=len(y)), rng.normal(size=(3, 3)), np.eye(3) + rng.random((3, 1, 1))
    rows = WeightedRows.of(y, GROUP).weighted(weights)
    found = complete(rows, means, np.linalg.inv(cov))
    filled, spread = y.copy(), np.zeros((len(y), 3, 3))
    for row, extra, group in zip(filled, spread, GROUP):
        gap, own = np.isnan(row), cov[group]
        slope = own[np.ix_(gap, ~gap)] @ np.linalg.inv(own[np.ix_(~gap, ~gap)])
        row[gap] = means[group, gap] + slope @ (row - means[group])[~gap]
        extra[np.ix_(gap, gap)] = own[np.ix_(gap, gap)] - slope @ own[np.ix_(~gap, gap)]
    np.testing.assert_allclose(found.values, filled)
    last = GROUP == 2
    expected = np.cov(filled[last].T, aweights=weights[last], bias=True) + np.average(spread[last], 0, weights[last])
    np.testing.assert_allclose(expected_evidence(rows, found).covs[2], expected)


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
