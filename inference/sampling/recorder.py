"""What a sampled fit remembers of each draw. Checkpoints hold the names of these quantities, so they must stay."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from graphmodels.distributions.low_rank import with_diagonal
from graphmodels.distributions.pairs import Steps, pack, per_pair
from graphmodels.distributions.tied import is_different, is_edge
from graphmodels.numerics.algebra import inverse
from inference.sampling.run.advance import Draw
from inference.sampling.summaries.edges import record_edges
from inference.sampling.summaries.imputed import LatentGaps, record_gaps
from inference.sampling.summaries.likelihood import KEPT_PREFIX
from inference.sampling.summaries.structured import identified, record_structure
from samplers.conditionals.conjugate import pool
from samplers.parts import Position, Record, static
from samplers.priors.clusters import ClusterPrior
from samplers.priors.groups import GroupPrior
from samplers.priors.labels import Labels
from samplers.priors.slab import SlabPrior
from samplers.priors.tied import TiedPrior
from samplers.sweep import Sweep

_SLAB_SITES = ("node_rate", "diagonal_rate", "slab_precision", "slab_mean", "edge_probability")


class DrawRecorder(Record):
    """Records the sites that a model has. In each draw, the latent variance of ``ordinal`` columns is scaled to 1."""

    delta: float | None
    ordinal: np.ndarray | None
    gaps: tuple[LatentGaps | None, ...]  # for each group, the missing cells of a table of counts or ordinal items
    has_curves: bool = static(default=False)
    by_partials: bool = static(default=False)  # whether groups are compared by their partial correlations
    has_squares: bool = static(default=True)  # false for a checkpoint that lacks those of the partial correlations
    for_likelihood: tuple[str, ...] = static(default=())  # sites that are also kept as they are drawn

    def __call__(self, sweep: Sweep, position: Position) -> Draw:
        draw = self._sites(sweep, position)
        draw |= Draw({}, {}, {KEPT_PREFIX + name: position[name] for name in self.for_likelihood})
        if not self.has_squares:
            return draw
        return draw | Draw({}, {"partial_square": draw.averaged["partial_correlation"] ** 2}, {})

    def _sites(self, sweep: Sweep, position: Position) -> Draw:
        draw = record_gaps(sweep, position, self.gaps)
        unit = self._unit(sweep, position)
        draw |= record_structure(sweep, position, unit)
        omega = position["omega"] * unit[..., :, None] * unit[..., None, :]
        # Binary data says nothing of its latent scale, nor therefore of its latent mean.
        level = {}
        if self.ordinal is None:
            means = jnp.stack([identified(mean, mean.level.value(position)) for mean, _ in sweep.groups])
            level["mean"] = means.reshape(omega.shape[:-1])
        if isinstance(sweep.prior, GroupPrior):
            return draw | Draw(level, {}, level) | self._groups(sweep.prior, position, omega)
        if isinstance(sweep.prior, TiedPrior):
            return draw | Draw(level, {}, level) | self._tied_groups(position, omega)
        if isinstance(sweep.prior, ClusterPrior):
            return draw | Draw(level, {}, level) | self._clusters(sweep.prior, position, omega)
        assert isinstance(sweep.prior, SlabPrior)
        draw |= self._network(sweep.prior, position, omega, unit)
        sites = {name: position[name] for name in _SLAB_SITES if name in position}
        if sweep.prior.labels is not None:
            del sites["edge_probability"]
        sites |= {name: value / unit**2 for name, value in sites.items() if name.endswith("_rate")}
        if sweep.prior.labels is not None:
            return draw | Draw(level | sites, {}, level | sites) | _blocks(sweep.prior.labels, position, omega)
        if "psi" not in position:
            return draw | Draw(level | sites, {}, level | sites)
        shown = ("slab_precision", "slab_mean", "edge_probability") if self.has_curves else ("edge_probability",)
        sites = {name: value for name, value in sites.items() if name in shown}
        return draw | Draw(level | sites, {}, sites) | _effects(position, omega, unit)

    def without_gaps(self) -> Self:
        """The recorder of a checkpoint in which missing counts and ordinal items were not imputed."""
        return replace(self, gaps=(None,) * len(self.gaps))

    def _unit(self, sweep: Sweep, position: Position) -> Array:
        """What each column is divided by: (p,), or (groups, p)."""
        omega = position["omega"]
        if self.ordinal is None:
            return jnp.ones(omega.shape[:-1], omega.dtype)
        variances = [jnp.diag(inverse(sweep.precision(position, group))) for group in range(len(sweep.groups))]
        return jnp.where(self.ordinal, jnp.sqrt(jnp.stack(variances)), 1).reshape(omega.shape[:-1])

    def _network(self, prior: SlabPrior, position: Position, omega: Array, unit: Array) -> Draw:
        """The edges of Ω or, if it has a low-rank part, those of its sparse part."""
        law = prior.law(position)
        low_rank = position.get("low_rank")
        if "low_rank_diagonal" in position and law.slab_mean is not None:
            low_rank = with_diagonal(position["low_rank_diagonal"], law.slab_mean)
        if low_rank is None:
            return record_edges(omega, position.get("edge"), self.delta)
        common = low_rank / law.node_scales * unit[:, None] * unit
        spread = jnp.sqrt(jnp.diag(omega))
        relative = common / (spread[:, None] * spread)
        kept = {"omega": omega, "low_rank_eigenvalues": jnp.linalg.eigvalsh(relative)[::-1]}
        return Draw({}, {"low_rank": relative}, kept) | record_edges(omega + common, None, self.delta, "sparse")

    def _groups(self, prior: GroupPrior, position: Position, omega: Array) -> Draw:
        """Two groups differ where ξδ = 1 or, with ``delta``, where their partial correlations are further apart."""
        draw = record_edges(omega, position.get("edge"), self.delta)
        free = prior.law.cell_of(position.get("edge"), position.get("differ")) == 2
        correlation = draw.averaged["partial_correlation"]
        differs = pack(free) if self.delta is None else abs(correlation[:, None] - correlation) > self.delta
        drawn = sorted(position.keys() & {"edge_probability", "differ_probability"})
        shares = {name: position[name] for name in drawn}
        kept = shares | ({"differ": free.astype(jnp.int8)} if "differ" in position else {})
        return draw | Draw(shares, {"differs": differs}, kept)

    def _tied_groups(self, position: Position, omega: Array) -> Draw:
        """Two groups differ where their entries do or, with ``delta``, where their partial correlations are apart.

        Otherwise ``by_partials``, it is recorded where just one has the edge. The values are compared afterwards.
        """
        pattern = position["pattern"]
        draw = record_edges(omega, pattern != 0, self.delta)
        first, second = np.triu_indices(len(omega), 1)
        compared = pack(position["omega"]) if self.delta is None else draw.averaged["partial_correlation"]
        if self.by_partials and self.delta is None:
            compared = draw.watched["probability"]
        differs = abs(compared[first] - compared[second]) > (0 if self.delta is None else self.delta)
        shared = {name: position[name] for name in ("edge_probability", "differ_probability", "slab_precision")}
        indicators = {"edge": is_edge(pattern), "differ": is_different(pattern), "pattern": pattern}
        kept = {name: value.astype(jnp.int8) for name, value in indicators.items()}
        watched = shared | {"probability_differs": differs.astype(omega.dtype)}
        kept |= {name: position[name] for name in ("role_shares", "kind_shares") if name in position}
        return draw | Draw(watched, {"slab": pack(is_edge(pattern))}, shared | kept)

    def _clusters(self, prior: ClusterPrior, position: Position, omega: Array) -> Draw:
        """Convergence is judged on quantities that do not depend on how the clusters are numbered."""
        cluster = position["cluster"]
        together = pack(cluster[:, None] == cluster).astype(omega.dtype)
        rates = pack(position["cluster_rate"][prior.law.blocks[cluster[:, None], cluster]])
        watched = {"probability_together": together, "typical_rate": jnp.log(rates).mean()}
        kept = {name: position[name] for name in ("cluster", "cluster_rate", "proportions")}
        return record_edges(omega, None, self.delta) | Draw(watched, {}, kept)


def _blocks(labels: Labels, position: Position, omega: Array) -> Draw:
    """Convergence is judged on quantities that do not depend on how the clusters are numbered."""
    cluster = position["cluster"]
    probability = position["edge_probability"]
    together = pack(cluster[:, None] == cluster).astype(omega.dtype)
    blocks = Steps(probability, labels.of_pairs(position))
    watched = {"probability_together": together, "typical_edge_probability": jnp.log(pack(per_pair(blocks))).mean()}
    # The Laplace rate that the paper's prior would expect for these entries.
    rate = (1 + pool(blocks, jnp.ones_like(omega))) / (1 / len(omega) + pool(blocks, jnp.abs(omega)))
    kept = {name: position[name] for name in ("cluster", "proportions")}
    return Draw(watched, {}, kept | {"block_probability": probability, "cluster_rate": rate})


def _effects(position: Position, omega: Array, unit: Array) -> Draw:
    psi = position["psi"] * unit
    covariance = inverse(omega)
    share = {"effect_probability": position["effect_probability"]}
    # An effect that is seldom present has too few non-zero draws to diagnose, so each outcome's are pooled.
    watched = {"probability_effect": position["effect"].astype(psi.dtype), "effect_size": (psi**2).sum(0) ** 0.5}
    averaged = {"marginal": psi @ covariance, "variance": covariance.diagonal(), "psi": psi}
    return Draw(watched | share, averaged, {"psi": psi, "effect": position["effect"].astype("int8")} | share)
