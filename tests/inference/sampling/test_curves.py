import jax.numpy as jnp
import numpy as np
import optax
import pytest

from inference.sampling.empirical_bayes.curves import Expectations, Objective, basis, maximise
from samplers.conditionals.conjugate import BetaLaw, GammaLaw, NormalLaw

SIZE = 12
PAIRS = np.triu_indices(SIZE, 1)
RNG = np.random.default_rng(0)
W = RNG.uniform(0, 3, len(PAIRS[0]))
STEPS = W.astype(int)


OWN = optax.chain(optax.clip_by_global_norm(10.0), optax.sgd(0.02, momentum=0.85))


@pytest.mark.parametrize(("optimizer", "free"), [(None, True), (OWN, False)], ids=["free diagonal", "own optimizer"])
def test_the_m_step_is_the_fixed_point_of_the_closed_forms(optimizer, free):
    present, entry = RNG.uniform(0.1, 1, len(W)), RNG.normal(0.1 * W - 0.2, 0.1)
    weight, diagonal = present * RNG.uniform(0.5, 2, len(W)), RNG.uniform(0.5, 3, SIZE)
    expected = Expectations(present, weight, weight * entry, weight * (entry**2 + 0.002), diagonal)
    priors = {"node_rate": GammaLaw(0.5, 0.5), "slab_mean": NormalLaw(0.0, 1.0), "slab_precision": GammaLaw(1.0, 0.1)}
    priors["edge_probability"] = BetaLaw(0.5, 0.5)
    design = basis("steps", W, STEPS, W)
    bases = {name: design for name in priors if name != "node_rate"}
    priors |= {"diagonal_rate": GammaLaw(0.5, 0.5)} if free else {}
    objective = Objective(bases, priors, {}, {}, np.ones(len(W)), PAIRS)
    start = {name: jnp.zeros(3 if name in bases else SIZE) for name in priors}
    ascent = maximise(objective, start, expected, optimizer)
    found = {name: np.asarray(x) for name, x in objective.values(ascent.parameters).items()}

    alpha, f, g2 = np.sqrt(found["node_rate"]), found["slab_mean"], found["slab_precision"]
    scales = alpha[PAIRS[0]] * alpha[PAIRS[1]]
    squares = scales**2 * expected.second - 2 * scales * f * expected.first + f**2 * weight
    closed = {
        "edge_probability": (0.5 + present @ design) / (1 + design.sum(0)),
        "slab_precision": (1 + present @ design / 2) / (0.1 + squares @ design / 2),
        "slab_mean": (g2 * scales * expected.first) @ design / (1 + (g2 * weight) @ design),
    }
    for name, values in closed.items():
        np.testing.assert_allclose(found[name], values[STEPS], rtol=1e-3)

    def by_node(values):
        return np.bincount(np.concatenate(PAIRS), np.tile(values, 2))

    if free:
        np.testing.assert_allclose(found["diagonal_rate"], 1.5 / (0.5 + diagonal), rtol=1e-4)
    a = 1 + 2 * diagonal * (not free) + by_node(g2 * scales**2 * expected.second) / alpha**2
    b, c = by_node(g2 * f * scales * expected.first) / alpha, (1 if free else 3) + by_node(present)
    np.testing.assert_allclose(alpha, (b + np.sqrt(b**2 + 4 * a * c)) / (2 * a), rtol=1e-4)


@pytest.mark.parametrize(("form", "size"), [("constant", 1), ("linear", 2), ("spline", 8)])
def test_bases_are_weighted_averages_that_hold_lines(form, size):
    design = basis(form, W, STEPS, W)
    assert design.shape == (len(W), size) and (design >= 0).all()
    np.testing.assert_allclose(design.sum(1), 1)
    assert (np.linalg.lstsq(design, W)[1][0] < 1e-20) == (form != "constant")
