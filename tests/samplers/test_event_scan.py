import jax
import jax.numpy as jnp
import numpy as np

from graphmodels.simulate.adjusted import sparse_network
from samplers.columns import event as scan
from samplers.columns import panels
from samplers.columns.entry_prior import EntryPrior


def test_updating_the_covariance_in_bands_changes_no_draw(monkeypatch):
    y, omega, _ = sparse_network(0, 60, 27)
    omega = jnp.asarray(omega)
    edge = (omega != 0) & ~np.eye(27, dtype=bool)
    one = jnp.ones((27, 27))
    prior = EntryPrior(one, 0 * one, one[0], log_odds=-one)

    def sweeps():
        # Eight keys, so that both directions occur.
        run = jax.jit(lambda key: scan.event_scan(key, omega, edge, y.T @ y, 60.0, prior)[0])
        return np.array([run(jax.random.key(k)) for k in range(8)])

    whole = sweeps()
    monkeypatch.setattr(panels, "BAND", 5)
    np.testing.assert_allclose(sweeps(), whole, atol=1e-9)
    assert np.abs(whole - omega).max() > 0.1


def test_kept_thresholds_give_the_same_probabilities_with_less_noise():
    size, batches = 4, 200
    y = np.random.default_rng(0).normal(size=(40, size))
    one = jnp.ones((size, size))
    prior = EntryPrior(4 * one, 0 * one, one[0], log_odds=jnp.add.outer(*[jnp.linspace(-0.7, 0.7, size)] * 2))

    def shares(thresholds):
        """Each pair's share of edges in each batch of 200 sweeps."""

        def sweep(state, key):
            omega, edge, kept = scan.event_scan(key, *state[:2], y.T @ y, 40.0, prior, state[2])
            return (omega, edge, None if thresholds is None else kept), edge

        keys = jax.random.split(jax.random.key(0), 200 * batches)
        edges = np.asarray(jax.lax.scan(sweep, (jnp.eye(size), one < 0, thresholds), keys)[1])
        return edges[:, *np.triu_indices(size, 1)].reshape(batches, 200, -1).mean(1)

    fresh, kept = shares(None), shares(scan.draw_thresholds(jax.random.key(1), size))
    error = np.sqrt((fresh.var(0) + kept.var(0)) / batches)
    assert np.all(np.abs(kept.mean(0) - fresh.mean(0)) < 4 * error)
    assert kept.var(0).sum() < 0.5 * fresh.var(0).sum()
