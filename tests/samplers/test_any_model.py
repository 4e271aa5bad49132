"""A network inside models of a user's own: shared, given, fixed, scaled, traced, and seen through any law."""

import arviz as az
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro import handlers
from numpyro.infer import MCMC, init_to_feasible, init_to_value
from numpyro.infer.util import log_density
from scipy import stats
from scipy.special import expit, softmax

import graphmodels as gm
from graphmodels import distributions as gd
from samplers import GraphGibbs, graph_gibbs, prior_predictive, with_nuts
from samplers.reading import read_model, sites_for_nuts
from samplers.tuning import Tuning
from tests.joint_distribution import assert_same_law, fit_statistics, gaussian_rows, symmetric

KEY = jax.random.key(0)
P, ROWS = 3, 3
PAIRS = np.triu_indices(P, 1)
LOGITS = np.array([[0, 1.0, -0.5], [1.0, 0, 2.0], [-0.5, 2.0, 0]])
FIXED = np.array([[2, 0.9, 0], [0.9, 2, -1], [0, -1, 1.5]])
ERROR = np.array([0.05, 0.5, 2.0])
Y = np.random.default_rng(0).normal(size=(30, P))


def level(name, size=P):
    return numpyro.sample(name, dist.Normal(0.0, 0.7).expand([size]).to_event(1))


def network(edges, size=P):
    rate = numpyro.sample("rate", dist.Gamma(4.0, 8.0).expand([size]).to_event(1))
    edge = numpyro.sample("edge", edges)
    return numpyro.sample("omega", gd.PrecisionPrior(gd.GaussianSlab(), rate, edge=edge))


def network_draws(rng, chance, tries):
    sites = {"rate": rng.gamma(4, 1 / 8, (tries, P))}
    sites["edge"] = symmetric((rng.random((tries, P, P)) < chance).astype(np.int32))
    pairs = sites["edge"] * rng.normal(size=(tries, P, P)) / np.sqrt(sites["rate"][:, None] * sites["rate"][..., None])
    sites["omega"] = symmetric(pairs) + np.eye(P) * rng.exponential(1 / sites["rate"])[:, None]
    return sites, np.linalg.eigvalsh(sites["omega"])[:, 0] > 0


def chosen(sites, kept):
    return {name: value[kept] for name, value in sites.items()}


def after_steps(model, before, data, steps=8, **options):
    def move(arguments):
        key, given, own = arguments
        algorithm = graph_gibbs(model, own, node_blocks=0, **options)
        keys = jax.random.split(key, steps)
        state, info = jax.lax.scan(lambda state, key: algorithm.step(key, state), algorithm.init(given, key), keys)
        return state.position, info.diverging.any()

    keys = jax.random.split(KEY, len(next(iter(before.values()))))
    after, diverged = jax.device_get(jax.jit(lambda *x: jax.lax.map(move, x))(keys, before, data))
    assert not diverged.any()
    return after


def test_tables_that_share_a_network_keep_the_joint_distribution():
    """Two share their mean too. The tables are traced, and only half of them have missing cells."""

    def model(data):
        omega = network(gd.Edges(logits=LOGITS, num_nodes=P))
        shared = gd.GaussianRows(level("mean"), omega, ROWS)
        numpyro.sample("a", shared, obs=data["a"])
        numpyro.sample("counts", gd.ZeroInflatedRows(numpyro.sample("z", shared), lost=0.2), obs=data["counts"])
        numpyro.sample("b", dist.MultivariateNormal(level("other"), precision_matrix=omega), obs=data["b"])

    rng = np.random.default_rng(1)
    sites = chosen(*network_draws(rng, expit(LOGITS), 8000))
    sites["mean"], sites["other"] = rng.normal(0, 0.7, (2, *sites["rate"].shape))
    a, sites["z"], b = (gaussian_rows(rng, sites[name], sites["omega"], ROWS) for name in ("mean", "mean", "other"))
    a[::2, :2, 1:] = np.nan
    counts = rng.poisson(np.exp(np.minimum(sites["z"], 20))) * (rng.random(a.shape) > 0.2)
    modest = counts.max((1, 2)) < 1e4
    before, data = chosen(sites, modest), chosen({"a": a, "b": b, "counts": counts}, modest)

    def statistics(sites):
        found = sites | {"edge": sites["edge"][:, *PAIRS]}
        for name, mean in ("a", "mean"), ("z", "mean"), ("b", "other"):
            found[f"fit of {name}"] = fit_statistics(sites[mean], sites["omega"], (data | sites)[name])["fit"]
        return found

    assert_same_law(statistics(before), statistics(after_steps(model, before, data, count_step="rejection")))


def test_a_given_graph_and_a_fixed_matrix_behind_cells_keep_the_joint_distribution():
    """Two networks in one model. The laws close over a table and take a parameter; one has a kink."""
    exposure = np.arange(1, 1 + ROWS * P).reshape(ROWS, P) / 4

    def model(data):
        with handlers.condition(data={"edge": data["edge"]}):
            omega = network(gd.Edges(numpyro.sample("share", dist.Beta(2.0, 2.0)), P))
        z = numpyro.sample("z", gd.GaussianRows(level("mean"), omega, ROWS))
        numpyro.sample("y", gd.Cells(z, lambda x: dist.Bernoulli(logits=exposure * x)), obs=data["y"])
        w = numpyro.sample("w", gd.GaussianRows(level("other"), FIXED, ROWS))
        numpyro.sample("v", gd.Cells(w, dist.Laplace, ERROR), obs=data["v"])

    rng = np.random.default_rng(2)
    share = rng.beta(2, 2, 9000)
    sites, definite = network_draws(rng, share[:, None, None], len(share))
    sites = chosen(sites | {"share": share}, definite)
    sites["mean"], sites["other"] = rng.normal(0, 0.7, (2, *sites["rate"].shape))
    sites["z"] = gaussian_rows(rng, sites["mean"], sites["omega"], ROWS)
    sites["w"] = gaussian_rows(rng, sites["other"], FIXED + 0 * sites["omega"], ROWS)
    data = {"edge": sites.pop("edge"), "v": rng.laplace(sites["w"], ERROR)}
    data["y"] = 1.0 * (rng.random(sites["z"].shape) < expit(exposure * sites["z"]))
    data["y"][:, 0, 0] = np.nan

    def statistics(sites):
        found = sites | fit_statistics(sites["mean"], sites["omega"], sites["z"])
        found["fit of w"] = fit_statistics(sites["other"], FIXED + 0 * sites["omega"], sites["w"])["fit"]
        found["errors"] = np.concatenate([sites["w"] - data["v"], np.nan_to_num(data["y"] - 0.5) * sites["z"]], 1)
        return found | {"share by edges": (sites["share"] - 0.5) * (data["edge"].sum((1, 2)) - 3)}

    after = after_steps(model, sites, data)
    np.testing.assert_array_equal(after["omega"][:, *PAIRS] != 0, data["edge"][:, *PAIRS])
    assert_same_law(statistics(sites), statistics(after))


def test_two_learned_networks_are_each_their_own():
    def model(y):
        handlers.scope(gm.spike_and_slab, "a")(y @ (np.eye(P) + np.diag([2.0, 0], 1)))
        handlers.scope(gm.spike_and_slab, "b")(y @ (np.eye(P) + np.diag([0, 2.0], 1)) * 1e4)

    draws = chain(model, Y, sweeps=400)
    assert (draws["a/edge"].mean(0) > 0.9)[PAIRS].tolist() == [True, False, False]
    assert (draws["b/edge"].mean(0) > 0.9)[PAIRS].tolist() == [False, False, True]


def chain(model, *args, sweeps=40_000):
    algorithm = graph_gibbs(model, *args, node_blocks=0)

    def step(state, key):
        state, _ = algorithm.step(key, state)
        return state, state.position

    return jax.device_get(jax.lax.scan(step, algorithm.init(None, KEY), jax.random.split(KEY, sweeps))[1])


def assert_matches_importance_sampling(model, laws, size=1.0, tries=600_000):
    """The oracle is NumPyro's own density of a model of two variables, whose other sites are proposed from ``laws``."""
    rng = np.random.default_rng(3)
    laws = laws | {"diagonal": (stats.gamma(1.3, scale=1.8 * size), (2,)), "entry": (stats.t(5, scale=1.3 * size), ())}
    sites = {name: law.rvs((tries, *shape), rng) for name, (law, shape) in laws.items()}
    log_proposal = {name: law.logpdf(sites[name]).reshape(tries, -1).sum(1) for name, (law, _) in laws.items()}
    present = rng.random(tries) < 0.5
    log_proposal["entry"] *= present
    sites["edge"] = present[:, None, None] * (1 - np.eye(2, dtype=int))
    sites["omega"] = sites["edge"] * sites.pop("entry")[:, None, None] + np.eye(2) * sites.pop("diagonal")[:, None]
    log_target = np.asarray(jax.jit(jax.vmap(lambda own: log_density(model, (), {}, own)[0]))(sites))
    weight = softmax(np.nan_to_num(log_target, nan=-np.inf) - sum(log_proposal.values()))
    draws = chain(model)
    for name, values in sites.items():
        for statistic in np.tanh, lambda x: 1 / (1 + x**2):
            exact = statistic(values.reshape(tries, -1))
            mean = weight @ exact
            batches = statistic(draws[name].reshape(40, 1000, -1)).mean(1)
            error = np.sqrt(weight**2 @ (exact - mean) ** 2 + batches.var(0) / 40)
            assert (abs(batches.mean(0) - mean) <= 4 * error + 1e-9).all() and error.max() < 0.01, name


def test_a_tempered_model_with_weighted_rows_matches_importance_sampling():
    y = np.array([[1.0, 1.2], [-0.8, -0.4], [0.3, np.nan], [np.nan, 5.0]])

    def model():
        rate = numpyro.sample("rate", dist.Gamma(9.0, 12.0).expand([2]).to_event(1))
        width = numpyro.sample("width", dist.Gamma(7.0, 4.0))
        edge = numpyro.sample("edge", gd.Edges(numpyro.sample("share", dist.Beta(3.0, 5.0)), 2))
        omega = numpyro.sample("omega", gd.PrecisionPrior(gd.GaussianSlab(), rate, width, edge=edge))
        rows = gd.GaussianRows(level("mean", 2), omega, 4)
        with handlers.scale(scale=np.array([3.0, 0.7, 2.0, 1.0])), handlers.mask(mask=np.arange(4) < 3):
            numpyro.sample("y", rows, obs=y)

    laws = {"rate": (stats.gamma(4, scale=0.18), (2,)), "width": (stats.gamma(3, scale=0.7), ())}
    laws |= {"share": (stats.uniform(), ()), "mean": (stats.t(5, 0.3, 0.5), (2,))}
    assert_matches_importance_sampling(handlers.scale(model, 0.5), laws)


def test_weighted_latent_rows_and_counts_match_importance_sampling():
    def model():
        omega = network(gd.Edges(0.6, 2), 2)
        with handlers.scale(scale=np.array([1.5])):
            z = numpyro.sample("z", gd.GaussianRows(0.0, omega, 1))
            with handlers.scale(scale=0.6):
                numpyro.sample("y", gd.PoissonRows(z), obs=np.array([[4, 0]]))

    laws = {"rate": (stats.gamma(4, scale=0.125), (2,)), "z": (stats.t(4, 0, 0.6), (1, 2))}
    assert_matches_importance_sampling(model, laws, size=2.2, tries=1_500_000)


def overdispersed(y, x):
    """NUTS must draw the slope, and the dispersion over which the law closes."""
    omega = network(gd.Edges(0.5, P))
    slope = level("slope")
    dispersion = numpyro.sample("dispersion", dist.LogNormal(1.5, 0.5))
    z = numpyro.sample("z", gd.GaussianRows(x * slope, omega, len(y)))
    numpyro.sample("y", gd.Cells(z, lambda own: dist.NegativeBinomial2(5 * jnp.exp(own), dispersion)), obs=y)


def test_with_nuts_keeps_the_joint_distribution_in_vectorized_chains():
    rng = np.random.default_rng(4)
    x = np.array([[1.5], [-0.5], [0.4]])
    sites = chosen(*network_draws(rng, 0.5, 4000))
    sites["slope"] = rng.normal(0, 0.7, sites["rate"].shape)
    sites["dispersion"] = rng.lognormal(1.5, 0.5, len(sites["rate"]))
    sites["z"] = gaussian_rows(rng, 0 * sites["slope"], sites["omega"], ROWS) + x * sites["slope"][:, None]
    shape = sites["dispersion"][:, None, None]
    y = rng.poisson(rng.gamma(shape, 5 * np.exp(np.minimum(sites["z"], 20)) / shape))
    modest = y.max((1, 2)) < 1e4
    before, y = chosen(sites, modest), y[modest]
    fixed = {"step_size": 0.3, "adapt_step_size": False, "adapt_mass_matrix": False, "max_tree_depth": 3}
    kernel = with_nuts(overdispersed, node_blocks=0, **fixed)

    def move(arguments):
        key, given, own = arguments
        twice = jax.tree.map(lambda value: jnp.stack([value, value]), given)
        state = kernel.init(jax.random.split(key), 0, twice, (own, x), {})
        state = jax.lax.fori_loop(0, 4, lambda _, state: kernel.sample(state, (own, x), {}), state)
        position = kernel.postprocess_fn((own, x), {})(jax.tree.map(lambda both: both[1], state.z))
        return position, state.diverging, state.nuts.diverging

    moved = jax.jit(lambda *all: jax.lax.map(move, all))(jax.random.split(KEY, len(y)), before, y)
    after, diverging, of_nuts = jax.device_get(moved)

    def statistics(sites):
        found = sites | fit_statistics(0 * sites["slope"], sites["omega"], sites["z"] - x * sites["slope"][:, None])
        misfit = (np.log(y / 5 + 0.1) - sites["z"]) ** 2 * sites["dispersion"][:, None, None]
        return found | {"edge": sites["edge"][:, *PAIRS], "cells": misfit}

    assert sorted(kernel.nuts_sites) == ["dispersion", "slope"]
    assert_same_law(statistics(before), statistics(after))
    assert of_nuts.any() and (diverging == of_nuts).all()


def test_with_nuts_starts_where_it_is_told_and_tells_arviz_of_divergences():
    def model(y):
        omega = gm.priors.spike_and_slab(P)
        mean = numpyro.sample("mean", dist.Laplace(0.0, 1.0).expand([P]).to_event(1))
        numpyro.deterministic("total", mean.sum())
        numpyro.sample("y", gd.GaussianRows(mean, omega, len(y)), obs=y)

    start = init_to_value(values={"mean": np.full(P, 0.25), "omega": 7 * np.eye(P)})
    kernel = with_nuts(model, step_size=1e3, adapt_step_size=False, init_strategy=start)
    mcmc = MCMC(kernel, num_warmup=0, num_samples=20, num_chains=2, chain_method="vectorized", progress_bar=False)
    mcmc.run(KEY, Y, extra_fields=("nuts.num_steps",))
    idata = az.from_numpyro(mcmc, log_likelihood=True)
    assert idata.sample_stats["diverging"].shape == (2, 20) and idata.sample_stats["diverging"].all()
    assert (idata.posterior["total"] == 0.75).all() and idata.log_likelihood["y"].shape == (2, 20, len(Y))
    assert len(np.unique(idata.posterior["omega"][..., 0, 0])) == 40


def cells_model(law, y=Y, transform=lambda z: z):
    z = numpyro.sample("z", gd.GaussianRows(0.0, network(gd.Edges(0.5, P)), len(y)))
    numpyro.sample("y", gd.Cells(transform(z), law), obs=y)


def scaled_rows(scale, y, **options):
    with handlers.block(hide=["y"]), handlers.trace() as sites:
        gm.spike_and_slab(y, **options)
    with handlers.scale(scale=scale):
        numpyro.sample("y", sites["y"]["fn"], obs=y)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: cells_model(lambda z: dist.Normal(z - z.mean(1, keepdims=True))), "'z': the law of a cell of 'y'"),
        (lambda: cells_model(dist.Normal, transform=jnp.abs), "'z': it reaches 'y' through a computation"),
        (lambda: cells_model(lambda z: dist.Normal(z).to_event(1)), "one number for each cell"),
        (lambda: cells_model(lambda z: dist.Exponential(jnp.exp(z))), "Row 0, column 1 of 'y' holds -0.13"),
        (lambda: scaled_rows(0.5, np.where(Y > 1.3, np.nan, Y)), "'y': row 2 has missing cells and the weight 0.5"),
        (lambda: scaled_rows(0.5, Y, rows=gm.RowStructure(robust=True)), "'y': its density is scaled"),
        (lambda: handlers.scale(gm.spike_and_slab, 0.5)(Y, slab=gd.LaplaceSlab()), "'omega': its density is scaled"),
    ],
)
@pytest.mark.filterwarnings("ignore:Out-of-support")
def test_a_refusal_names_its_cause(model, message):
    with pytest.raises(ValueError, match=message):
        graph_gibbs(model)


def test_nuts_gets_a_matrix_only_if_it_has_no_indicators():
    def model(spike):
        omega = gm.priors.spike_and_slab(P, spike=spike)
        numpyro.sample("y", dist.MultivariateStudentT(4.0, level("mean"), jnp.linalg.cholesky(omega)), obs=Y)

    assert sorted(sites_for_nuts(model, (None,), {}, Tuning())) == ["mean", "node_rate", "omega", "slab_precision"]
    for spike in 0.0, 0.1:
        with pytest.raises(ValueError, match="site 'omega': the site 'y' depends on it"):
            sites_for_nuts(model, (spike,), {}, Tuning())


@pytest.mark.parametrize(
    ("model", "arguments"),
    [
        (gm.adjusted, (Y, np.abs(np.arange(P)[:, None] - np.arange(P)))),
        (gm.clustered_spike_and_slab, (Y,)),
        (gm.joint_spike_and_slab, (Y, np.arange(30) % 2)),
        (gm.chain_graph, (Y, Y[::-1, :1])),
    ],
)
def test_each_family_takes_a_given_graph(model, arguments):
    given = handlers.condition(model, {"edge": (FIXED != 0) - np.eye(P, dtype=int)})
    position = jax.eval_shape(graph_gibbs(given, *arguments).init).position
    assert "edge" not in position and "edge_probability" in position


def test_a_table_of_no_rows_is_the_prior():
    def model(y=None, rows=0):
        z = numpyro.sample("z", gd.GaussianRows(level("mean"), network(gd.Edges(0.5, P)), rows))
        numpyro.sample("y", gd.PoissonRows(z), obs=y)

    (sweep,), empty = read_model(model, (), {}, Tuning())
    assert sweep.groups[0].mean.level.site == "mean" and empty.keys() == {"z", "y"}


def test_logits_do_not_saturate():
    known = np.where(FIXED == 0, 0.25, np.nan)
    law = lambda logit: gd.Edges(logits=logit, num_nodes=P, known=known)  # noqa: E731
    value, slope = jax.value_and_grad(lambda logit: law(logit).log_prob(np.zeros((P, P), int)))(np.float32(90))
    np.testing.assert_allclose([value, slope], [-180 + np.log(0.75), -2], rtol=1e-6)
    np.testing.assert_allclose(law(np.float32(90)).log_odds[PAIRS], [90, -np.log(3), 90], rtol=1e-6)


def test_a_strategy_sets_the_start():
    def start(strategy):
        kernel = GraphGibbs(gm.spike_and_slab, node_blocks=0, init_strategy=strategy)
        return kernel.init(KEY, 0, {"slab_precision": 3.0}, (Y + 5,), {}).z

    named = start(init_to_value(values={"omega": FIXED}))
    np.testing.assert_allclose(named["omega"], FIXED)
    np.testing.assert_allclose(named["mean"], Y.mean(0) + 5)
    assert named["edge"][PAIRS].tolist() == [1, 0, 1] and named["slab_precision"] == 3
    feasible = start(init_to_feasible)
    np.testing.assert_allclose(feasible["omega"], np.eye(P))
    assert not feasible["mean"].any() and feasible["edge_probability"] == 0.5


def test_prior_draws_match_rejection_in_the_tables_own_units():
    y = np.column_stack([200 + 50 * Y[:, 0], Y[:, 1] > 0.5, Y[:, 2] / 100])
    options = {"observation": gm.Ordinal(np.arange(P) == 1), "slab_precision": 1.0}
    draws = jax.device_get(prior_predictive(KEY, gm.spike_and_slab, y, num_samples=1500, **options))
    rng = np.random.default_rng(5)
    share = rng.random(40_000)
    edge = symmetric(rng.random((len(share), P, P)) < share[:, None, None]).astype(bool)
    scaled = symmetric(edge * rng.normal(size=edge.shape)) + np.eye(P) * rng.exponential(size=(len(share), 1, P))
    definite = np.linalg.eigvalsh(scaled)[:, 0] > 0
    residual = draws["latent"][:, 0] - draws["mean"]
    laws = {
        "share": (draws["edge_probability"], share[definite]),
        "diagonal": (draws["omega"][:, 0, 0] * draws["node_rate"][:, 0], scaled[definite, 0, 0]),
        "mean": (draws["mean"][:, 0], stats.norm(y[:, 0].mean(), 10 * y[:, 0].std()).cdf),
        "rows": (np.einsum("da,dab,db->d", residual, draws["omega"], residual), stats.chi2(P).cdf),
    }
    for name, (found, expected) in laws.items():
        assert stats.kstest(found, expected).pvalue > 1e-3, name
    np.testing.assert_allclose(np.median(draws["node_rate"], 0) / [y[:, 0].var(), 1, y[:, 2].var()], 0.455, rtol=0.4)
    np.testing.assert_allclose(draws["y"][..., ::2], draws["latent"][..., ::2])
    np.testing.assert_array_equal(draws["y"][..., 1], draws["latent"][..., 1] > stats.norm.ppf(1 - y[:, 1].mean()))
