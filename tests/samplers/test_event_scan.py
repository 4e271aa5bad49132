import jax
import numpy as np

from graphmodels.simulate.adjusted import sparse_network
from samplers.steps import event_scan as scan
from samplers.steps import panels
from samplers.steps.entries import EntryPrior


def test_updating_the_covariance_in_bands_changes_no_draw(monkeypatch):
    y, omega, _ = sparse_network(0, 60, 27)
    omega = jax.numpy.asarray(omega)
    edge = (omega != 0) & ~np.eye(27, dtype=bool)
    one = jax.numpy.ones((27, 27))
    prior = EntryPrior(one, 0 * one, one[0], log_odds=-one)

    def sweeps():
        # Eight keys, so that both directions occur.
        run = jax.jit(lambda key: scan.event_scan(key, omega, edge, y.T @ y, 60.0, prior)[0])
        return np.array([run(jax.random.key(k)) for k in range(8)])

    whole = sweeps()
    monkeypatch.setattr(panels, "BAND", 5)
    np.testing.assert_allclose(sweeps(), whole, atol=1e-9)
    assert np.abs(whole - omega).max() > 0.1
