"""EM beside the NumPyro model that it has read: its own log density is the independent truth."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.scipy.special import entr, logsumexp
from numpyro.infer.util import log_density

import graphmodels as gm
from graphmodels.numerics.backend import jit
from inference.modes.em import begin, em_step
from inference.modes.find import mode_at, named
from inference.modes.from_model import ModeReader
from inference.modes.maximise import Limits

RNG = np.random.default_rng(0)
GROUP = np.repeat([0, 1, 2], [12, 25, 40])
X = RNG.normal(size=(77, 2))
Y = (RNG.normal(size=(77, 3)) + X[:, :1] * [1, 0, 0]) @ [[1, 0.8, 0.3], [0, 1, 0.5], [0, 0, 1]] * [1, 3, 0.5] + 2
GAPPY = np.where(RNG.random(Y.shape) < 0.2, np.nan, Y)
KNOWN = np.array([[np.nan, 0.9, 0], [0.9, np.nan, np.nan], [0, np.nan, np.nan]])
GRAPHS = [np.array([[0, a, b], [a, 0, c], [b, c, 0]]) for a, b, c in itertools.product([0, 1], repeat=3)]
LABELS = np.array([(1, *rest) for rest in itertools.product([0, 1], repeat=2)])
# Each mode lies inside the range that EM allows a share, and this mean's prior is tight enough to matter.
SHARE, MEAN = dist.Beta(3.0, 4.0), dist.Normal(1.0, 0.2)
JOINT = {"lambda1": 0.8, "lambda2": 0.6, "spike": 0.1, "edge_probability": SHARE}
CHAIN = {"lasso": gm.LassoRates(20.0, 1.0, 15.0, 1.5, 2.0), "effect_probability": SHARE, "edge_probability": 0.4}

CASES = {
    "spike-and-slab": (
        gm.spike_and_slab_lasso,
        (GAPPY,),
        {"spike": 9.0, "prior_edges": KNOWN, "edge_probability": dist.Beta(4.0, 3.0)},
    ),
    "graphical lasso": (gm.bayesian_glasso, (Y,), {"mean": np.array([2.0, 1.0, 2.5])}),
    "low rank": (gm.sparse_low_rank, (GAPPY,), {"slab_precision": dist.Gamma(3.0, 300.0), "trace_rate": 0.1}),
    "fused": (gm.joint_spike_and_slab, (GAPPY, GROUP), JOINT | {"mean": MEAN}),
    "group": (
        gm.joint_spike_and_slab,
        (Y, GROUP),
        JOINT | {"penalty": "group", "form": "single", "prior_edges": np.where(KNOWN == 0, 0.2, KNOWN)},
    ),
    "clusters": (
        gm.latent_clusters,
        (Y, 2),
        {
            "known": [1, -1, -1],
            "proportions": dist.Dirichlet(np.array([2.0, 3.0])),
            "cluster_rate": dist.Gamma(2.0, 1.0),
        },
    ),
    "chain": (gm.chain_graph, (GAPPY, X), CHAIN | {"mean": MEAN, "prior_edges": KNOWN}),
}


def model_density(model, args, kwargs):
    """As a function of the continuous sites: summed over all indicators, or bounded under given memberships."""

    def density(sites, discrete, memberships):
        def at(values):
            return log_density(model, args, kwargs, sites | dict(zip(discrete, values)))[0]

        if memberships is not None:
            chances = memberships[jnp.arange(3), LABELS].prod(1)
            return chances @ jax.vmap(at)(LABELS[:, None]) + entr(chances).sum()
        return logsumexp(jax.vmap(at)(np.array(list(itertools.product(GRAPHS, repeat=len(discrete))))))

    return jit(jax.value_and_grad(density), static_argnums=1)


@pytest.mark.parametrize("case", CASES)
def test_no_step_lowers_the_models_log_density_and_the_last_is_stationary(case):
    reader, reference = ModeReader(*CASES[case]), model_density(*CASES[case])
    parts, rows = reader.parts, reader.rows()

    @jit
    def step(state):
        state = em_step(parts, None if rows.gaps is None else rows, state, Limits(1e-8))
        return state, named(mode_at(parts, state), reader.layout)

    state, densities = begin(parts, rows), []
    while not state.converged and len(densities) < 400:
        state, mode = step(state)
        sites = {name: value for name, value in mode.sites.items() if value.dtype.kind == "f"}
        discrete = tuple(name for name in mode.sites if name not in sites)
        if case == "low rank":
            # The mode lies on the edge of the support.
            sparse = sites.pop("sparse")
            sites["low_rank"] += 1e-13 * np.eye(3)
        density, gradient = reference(sites, discrete, state.beliefs.get("memberships"))
        assert float(mode.log_density) == pytest.approx(float(density), abs=1e-8)
        densities.append(density)
    assert state.converged and np.diff(densities).min() > -1e-8 and densities[-1] > densities[0] + 0.01

    omega, slope = sites["omega"], gradient["omega"] + gradient["omega"].mT
    if case == "fused":
        # Tied entries can only move together.
        slope = ((omega[:, None] == omega) * slope).sum(1)
    gradient["omega"] = np.where(omega == 0, 0, slope)
    if case == "low rank":
        # L can move only within its range.
        scales = np.outer(*[np.sqrt(sites["node_rate"])] * 2)
        np.testing.assert_allclose(omega + sites["low_rank"] / scales, sparse, atol=1e-10)
        assert np.any(sparse == 0) and np.linalg.matrix_rank(sites["low_rank"], 1e-8) == 1
        # A pair that is zero in the sparse part stays so as L and α move, and Ω follows them there.
        free = np.where(sparse == 0, 0, omega)

        def along_zeros(own):
            hidden = own["low_rank"] / jnp.outer(*[jnp.sqrt(own["node_rate"])] * 2)
            return log_density(*CASES[case], own | {"omega": jnp.where(sparse == 0, -hidden, own["omega"])})[0]

        gradient = jit(jax.grad(along_zeros))(sites | {"omega": free})
        gradient["omega"] += gradient["omega"].T
        gradient["low_rank"] = (gradient["low_rank"] + gradient["low_rank"].T) @ sites["low_rank"]
    if "psi" in sites:
        gradient["psi"] = np.where(sites["psi"] == 0, 0, gradient["psi"])
    if "proportions" in sites:
        gradient["proportions"] = np.diff(gradient["proportions"])
    assert np.triu(omega, 1).any()
    for name, own in gradient.items():
        assert np.abs(own).max() < 1e-3, name
