"""Reading a NumPyro model into the parts of EM, or refusing by name a site that no step serves."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from graphmodels.distributions import (
    ChainRows,
    ClusterPrecisionPrior,
    Edges,
    GaussianRows,
    JointPrecisionPrior,
    LaplaceSlab,
    LassoPrecisionPrior,
    Memberships,
    PrecisionPrior,
    SpikeSlabLasso,
    TracePrior,
)
from graphmodels.distributions.pairs import as_symmetric, per_pair, values_of
from graphmodels.numerics.backend import jit, namespace
from inference.modes.em import Parts
from inference.modes.maximise import Maximiser, Rates
from inference.modes.means import Effects, Level
from inference.modes.priors.base import FixedPenalty, Hyperprior, ModePrior
from inference.modes.priors.clusters import Clusters
from inference.modes.priors.joint import Joint
from inference.modes.priors.laplace import Laplace
from inference.modes.priors.spike_slab import Mixture, SpikeSlab
from inference.modes.rows import ExpectedEvidence, WeightedRows
from samplers.trace.sites import Sites

FLAT = dist.ImproperUniform(constraints.real, (), ())
"""The prior on the mean that ``fit`` uses."""

_PARAMETERS = {
    dist.Beta: ("concentration1", "concentration0"),
    dist.Gamma: ("concentration", "rate"),
    dist.Dirichlet: ("concentration", "concentration"),
}


class Layout(NamedTuple):
    """Where the values of a mode go."""

    names: dict[str, str]  # the site of each latent variable, by the name that our own models give it
    means: list[str | None]  # each group's site, or None if its mean is fixed


class ModeReader(Sites):
    """A model's parts and rows. It raises a ValueError unless they account for the whole model."""

    def __init__(self, model: Callable, args: tuple, kwargs: dict[str, Any]) -> None:
        super().__init__(model, args, kwargs)
        self.layout = Layout({}, [])
        with jax.ensure_compile_time_eval():
            omega, prior = self._prior()
            indices: list[Any] = list(range(self.law(omega).event_shape[0])) if prior.grouped else [()]
            self.tables = [self._rows_site(omega, index) for index in indices]
        effects = self._effects(self.tables[0])
        levels = [self._level(site) for site in self.tables]
        flat = all(name and type(self.law(name)) is dist.ImproperUniform for name in self.layout.means)
        level = None if flat else Level(*map(jnp.stack, zip(*levels)))
        self.check_all_served()
        self.parts = Parts(prior, level, effects)

    def refuse(self, name: str, reason: str) -> NoReturn:
        reason = reason.replace("Gibbs step", "step of EM").replace("its conditional", "its update")
        raise ValueError(f"find_mode cannot serve the site '{name}': {reason}. Fix its value, or sample the model.")

    def rows(self) -> WeightedRows:
        """The observed tables, one group after another, less any fixed means and beside any predictors."""
        tables = []
        for site, mean in zip(self.tables, self.layout.means):
            law = self.law(site)
            table = self.value(site) - (0.0 if mean else _mean_of(law))
            tables.append(jnp.hstack([table, law.predictors]) if type(law) is ChainRows else table)
        groups = np.repeat(np.arange(len(tables), dtype=np.int32), [len(table) for table in tables])
        return WeightedRows.of(namespace(*tables).concatenate(tables), groups)

    def _prior(self) -> tuple[str, ModePrior]:
        readers = {
            LassoPrecisionPrior: self._spike_slab,
            PrecisionPrior: self._laplace,
            JointPrecisionPrior: self._joint,
            ClusterPrecisionPrior: self._clusters,
        }
        found = [name for name in self.find(*readers) if name in self.latent]
        if not found:
            wanted = " or ".join(family.__name__ for family in readers)
            raise ValueError(f"find_mode needs a latent site whose law is {wanted}. Here they are {list(self.latent)}.")
        omega = self.layout.names["omega"] = found[0]
        law = self.claim(omega, *readers)
        return omega, readers[type(law)](omega, law)  # type: ignore[operator]

    def _spike_slab(self, site: str, law: LassoPrecisionPrior) -> SpikeSlab:
        p = law.event_shape[0]
        spread = jnp.ones(p) if law.spread is None else law.spread
        known = np.nan if law.known is None else per_pair(as_symmetric(law.known, p))
        return SpikeSlab(self._mixture("edge_probability", site, law.pairs), law.diagonal_rate, spread, known)

    def _laplace(self, site: str, law: PrecisionPrior) -> Laplace:
        if law.edge is not None:
            edge = min(self.parents(site, law.edge), default=site)
            self.refuse(edge, "a mode needs Laplace spikes, as in spike_and_slab_lasso or chain_graph(lasso=...)")
        hidden = next(iter(self.find(TracePrior)), None)
        if type(law.slab) is not LaplaceSlab or (law.slab_mean is None) != (hidden is None):
            self.refuse(
                site, "its mode is known for a Laplace slab that is centred at zero, or at minus a TracePrior site"
            )
        p = law.event_shape[0]
        width = values_of(law.slab_precision)
        node_rate = self._hyperprior("node_rate", site, law.node_rate, dist.Gamma, (p,))
        is_pattern = jnp.ndim(width) > 0 and not self.parents(site, width)
        slab_precision = self._hyperprior("slab_precision", site, 1.0 if is_pattern else width, dist.Gamma)
        pattern = per_pair(law.slab_precision) if is_pattern else 1.0
        trace_rate = None
        if hidden is not None:
            if self.source(site, law.slab_mean, sign=-1) != hidden:
                self.refuse(hidden, f"it must be minus the slab_mean of '{site}'")
            # The sparse part is no site, but only it has the exact zeros.
            self.layout.names.update(low_rank=hidden, sparse="sparse")
            trace_rate = self._number(hidden, self.claim(hidden, TracePrior).rate)
        ridge = jnp.broadcast_to(law.ridge, p)
        return Laplace(node_rate, slab_precision, pattern, law.diagonal_rate, ridge, trace_rate)

    def _joint(self, site: str, law: JointPrecisionPrior) -> Joint:
        known: dict[str, Array] = {}

        def share(role: str, indicator: Array | None) -> Hyperprior:
            if indicator is None:
                return Hyperprior(fixed=1.0)
            name = self._latent(role, site, indicator)
            edges = self.claim(name, Edges)
            if edges.known is not None:
                if role == "differ":
                    self.refuse(name, "the joint model's mode has one prior probability of a difference for all pairs")
                known[role] = per_pair(as_symmetric(edges.known, law.event_shape[-1]))
            return self._hyperprior(f"{role}_probability", name, values_of(edges.probability), dist.Beta)

        rates = [self._number(site, rate) for rate in (law.lambda0, law.lambda1, law.lambda2, law.spike)]
        shares = share("edge", law.edge), share("differ", law.differ)
        return Joint(*rates, law.spread, *shares, known.get("edge", np.nan), law.penalty)  # type: ignore[call-arg, arg-type]

    def _clusters(self, site: str, law: ClusterPrecisionPrior) -> Clusters:
        if self.parents(site, law.cluster):
            name = self._latent("cluster", site, law.cluster)
            labels = self.claim(name, Memberships)
            proportions = self._hyperprior("proportions", name, labels.proportions, dist.Dirichlet, (len(law.blocks),))
            known = labels.known
        else:
            even = jnp.full(len(law.blocks), 1 / len(law.blocks))
            proportions = Hyperprior(even, even, even)
            known = law.cluster
        rate = self._hyperprior("cluster_rate", site, law.rate, dist.Gamma, jnp.shape(law.rate))
        return Clusters(proportions, rate, law.blocks, known, law.diagonal_rate, law.spread)

    def _rows_site(self, omega: str, index: int | tuple[()]) -> str:
        families = (GaussianRows, dist.MultivariateNormal, *([ChainRows] if index == () else []))
        site = self.rows_with(omega, index, *families)
        if site is None:
            self.refuse(omega, "it must be, as it is, the precision of observed Gaussian rows")
        if site in self.latent or jnp.ndim(self.value(site)) != 2 or not len(self.value(site)):
            self.refuse(site, "a mode needs a table of Gaussian rows that are observed, not counts or levels")
        return site

    def _effects(self, site: str) -> Effects | None:
        law = self.law(site)
        if type(law) is not ChainRows:
            return None
        if "low_rank" in self.layout.names:
            self.refuse(site, "no step of EM serves direct effects beside a low-rank part")
        psi = self._latent("psi", site, law.effects)
        mixture = self._mixture("effect_probability", psi, self.claim(psi, SpikeSlabLasso))
        # The rows' means follow from their level, precision and effects.
        self.serve(site, law.loc)
        return Effects(mixture, jnp.zeros((sum(law.effects.shape), law.effects.shape[1])))

    def _level(self, site: str) -> Level:
        """One group's prior on its mean. A fixed mean is taken out of the rows, and so is zero."""
        law = self.law(site)
        zeros = jnp.zeros(law.event_shape)
        name = self.source(site, _mean_of(law), law.event_shape)
        self.layout.means.append(name)
        if name is None:
            return Level(zeros, zeros)
        prior = self.claim(name, dist.Normal, dist.ImproperUniform)
        if type(prior) is dist.Normal:
            return Level(zeros + prior.loc, zeros + prior.scale)
        if getattr(prior.support, "base_constraint", prior.support) is not constraints.real:
            self.refuse(name, "a flat prior on a mean must allow all real values")
        # Its density reads its own value, if only to check the support.
        self._unserved[name] = [use for use in self._unserved[name] if use.node.sites != {name}]
        return Level(zeros, zeros + np.inf)

    def _mixture(self, role: str, site: str, law: SpikeSlabLasso) -> Mixture:
        if type(law) is not SpikeSlabLasso:
            self.refuse(site, f"its mode is known for entries that are SpikeSlabLasso, not {type(law).__name__}")
        share = self._hyperprior(role, site, law.share, dist.Beta)
        return Mixture(self._number(site, law.spike), self._number(site, law.slab), share)

    def _latent(self, role: str, site: str, parameter: Array) -> str:
        """The latent site that is this parameter."""
        name = self.source(site, parameter) or self.refuse(site, f"its {role} must be a latent site")
        self.layout.names[role] = name
        return name

    def _number(self, site: str, value: ArrayLike) -> Array:
        if jnp.size(value) != 1:
            self.refuse(site, f"its mode needs one rate or share for all entries, not shape {jnp.shape(value)}")
        return jnp.reshape(value, ()) * 1.0

    def _hyperprior(
        self, role: str, site: str, value: ArrayLike, family: type, shape: tuple[int, ...] = ()
    ) -> Hyperprior:
        """The prior of a parameter of ``site``, or its fixed value."""
        name = self.source(site, value, shape)
        ones = jnp.ones(shape)
        if name is None:
            return Hyperprior(ones, ones, ones * value if shape else self._number(site, value))
        law = self.claim(name, family)
        self.layout.names[role] = name
        a, b = (ones * getattr(law, parameter) for parameter in _PARAMETERS[family])
        return Hyperprior(a, b, ones * np.nan)


def read_parts(
    model: Callable,
    y: np.ndarray,
    form: Mapping[str, Hashable],
    shares: dict[str, tuple[float, float]],
    **rates: object,
) -> Parts:
    """The parts of a model with a flat prior on its mean, as ``fit`` states it. One compilation serves all rates.

    ``form`` has the keywords that set the model's structure, and ``shares`` those that get a Beta prior.
    """
    return _read_parts(model, tuple(form.items()), False, y, shares, rates)


def read_penalty(
    model: Callable, y: np.ndarray, form: Mapping[str, Hashable], maximiser: Maximiser, **rates: object
) -> Parts:
    """The same for a prior that learns nothing, whose M-steps the ``maximiser`` then solves in full."""
    penalty = _read_parts(model, tuple(form.items()), True, y, {}, rates)
    return Parts(FixedPenalty(jax.device_get(penalty), maximiser))


@jit(static_argnums=(0, 1, 2))
def _read_parts(
    model: Callable, form: tuple, is_fixed: bool, y: np.ndarray, shares: dict, rates: dict
) -> Parts | Rates:
    priors = {name: dist.Beta(*prior) for name, prior in shares.items()}
    reader = ModeReader(model, (y,), dict(form, mean=FLAT, **priors, **rates))
    if not is_fixed:
        return reader.parts
    prior = reader.parts.prior
    identity = jnp.tile(jnp.eye(y.shape[1], dtype=y.dtype), (len(reader.tables), 1, 1))
    no_evidence = ExpectedEvidence(identity[:, 0, 0], identity[:, 0], identity, identity[0, 0, 0])
    penalty = prior.rates(prior.start(no_evidence), identity)
    return penalty._replace(entries=jnp.broadcast_to(penalty.entries, identity.shape)) if prior.grouped else penalty


def _mean_of(law: GaussianRows | dist.MultivariateNormal) -> Array:
    return law.level if isinstance(law, ChainRows) else law.loc
