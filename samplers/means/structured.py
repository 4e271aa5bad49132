"""The mean of rows with outliers, covariates, people, lags, hidden factors or unknown scales, in any combination."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import jax.numpy as jnp
from jax import Array, lax, random

from graphmodels.distributions import StructuredRows
from graphmodels.distributions.base import as_float
from graphmodels.distributions.structured import earlier_rows, with_factors
from graphmodels.numerics.algebra import inverse, symmetric
from graphmodels.numerics.backend import namespace
from graphmodels.numerics.quick_fit import filled, rough_fit, rough_scales
from samplers.conditionals.conjugate import NormalLaw
from samplers.conditionals.moments import Evidence, Moments, moments_of
from samplers.conditionals.quadratics import RowQuadratics
from samplers.joint_moves.node_scales import NodeScaling, ScalesNodes
from samplers.joint_moves.rescaling import Rescales, Rescaling
from samplers.joint_moves.shifts import FollowsColumns, TiltsColumns
from samplers.means.effects import DirectEffects
from samplers.means.structure.coefficients import draw_coefficients
from samplers.means.structure.factors import Factors
from samplers.means.structure.lags import Lags, Opening
from samplers.means.structure.layout import RowLayout
from samplers.means.structure.likelihood import RowLikelihood
from samplers.means.structure.people import People
from samplers.means.structure.scales import Scales
from samplers.means.structure.start import StructureStart
from samplers.means.structure.weights import TailWeights
from samplers.parts import Mean, Parameter, Position, Rows, read_level, static
from samplers.parts.mean import level_in_units
from samplers.parts.rows import has_own_means
from samplers.starts.chain import ChainStart
from samplers.trace.sites import Sites


class StructuredMean(Mean, Rescales, ScalesNodes, FollowsColumns):
    """The parts of :class:`StructuredRows`. A part that the model lacks is None."""

    reads = (StructuredRows,)

    panel: RowLayout
    size: Array  # the number of rows that are evidence about Ω
    num_lags: int = static()
    adjustment: Parameter[NormalLaw]
    weights: TailWeights | None
    people: People | None
    opening: Opening | None
    lags: Lags | None
    effects: DirectEffects | None
    factors: Factors | None
    scales: Scales | None
    start: StructureStart
    regressors: Moments  # of a chain graph's predictors and earlier rows
    chain_start: ChainStart | None

    @classmethod
    def read(cls, sites: Sites, site: str, rows: Rows) -> Self:
        law = sites.law(site)
        if jnp.shape(sites.value(site)) != law.shape() or has_own_means(sites, site, law.loc):
            sites.refuse(site, f"it needs the shape {law.shape()}, and one loc for all rows")
        observed = as_float(sites.value(site))
        table = rows.init({})[rows.name] if site in sites.latent else filled(namespace(observed).asarray(observed))
        panel = RowLayout.of(law, namespace(table).asarray(table))
        size = panel.mass.sum()
        people = None if law.levels is None else People.read(sites, site)
        factors = None if law.loadings is None else Factors.read(sites, site)
        num_people = 0 if people is None else people.count
        robust = law.weight is not None

        scales = None if law.row_scales is None else Scales.read(sites, site)
        unscaled = panel.table
        first_scales = unscaled[:, :0]
        if scales is not None:
            logs = unscaled if site in sites.latent else namespace(observed).asarray(observed)
            first_scales = rough_scales(logs, scales.members)
            unscaled = filled(logs - first_scales @ scales.members)
        fit = rough_fit(unscaled, robust, panel.covariates, panel.person, num_people, law.num_lags, panel.mass > 0)
        to_explain = fit.innovation if law.effects is None else fit.deviation
        start = StructureStart.of(fit, to_explain, panel.mass, 0 if factors is None else factors.count, first_scales)
        xp = namespace(*panel)
        regressors = xp.concatenate([panel.predictors, earlier_rows(fit.deviation, law.num_lags)], axis=1)
        regressors = regressors[:, :0] if law.effects is None else regressors
        weighted = panel.mass * fit.weight * regressors.T
        moments = Moments(size, 0 * regressors[0], weighted @ regressors)
        chain_start = None
        if law.effects is not None and sites.needs_start:
            whole = start.left._replace(scatter=start.left.scatter + size * start.loadings.T @ start.loadings)
            chain_start = ChainStart.of(whole, weighted @ fit.deviation, moments.scatter, rows.count)

        adjustment = Parameter[NormalLaw](panel.table[:0])
        if law.covariates is not None:
            adjustment = Parameter.read(sites, site, law.adjustment, NormalLaw)
        needs_each_row = robust or factors is not None or scales is not None or rows.cells is not None
        return cls(
            level=read_level(sites, site, law.loc, law.event_shape[0]),
            panel=panel if needs_each_row else panel.compressed(num_people, law.num_lags),
            size=size,
            num_lags=law.num_lags,
            adjustment=adjustment,
            weights=TailWeights.read(sites, site) if robust else None,
            people=people,
            opening=Opening.read(sites, site, rows.count - size) if law.num_lags else None,
            lags=None if law.lag is None else Lags.read(sites, site),
            effects=None if law.effects is None else DirectEffects.read(sites, site),
            factors=factors,
            scales=scales,
            start=start,
            regressors=moments,
            chain_start=chain_start,
        )

    @property
    def has_signal(self) -> bool:
        return self.effects is not None

    @property
    def can_rescale(self) -> bool:
        return self.weights is not None or (self.has_signal and self.factors is not None)

    @property
    def can_scale_nodes(self) -> bool:
        return self.has_signal and self.factors is None

    @property
    def can_stretch(self) -> bool:
        return not self.num_lags

    def estimate(self, rows: Rows) -> Moments:
        return self.start.left

    def at_start(self, rows: Rows) -> Moments:
        return self.start.left

    def init(self, key: Array, rows: Rows, omega: Array, given: Position) -> tuple[Array, Position]:
        chain_key, slope_key, people_key = random.split(key, 3)
        start = self.start
        sites = self.level.named(start.centre) | self.adjustment.named(start.adjustment)
        # These parts keep what is given, as far as it is valid.
        settled: Position = {}
        if self.effects is not None:
            assert self.chain_start is not None
            omega, psi = self.chain_start.draw(chain_key, start.left, self.regressors)
            settled |= self.effects.init(slope_key, psi, given)
        if self.lags is not None:
            settled |= self.lags.init(slope_key, start.own_lags, given)
        if self.opening is not None:
            sites[self.opening.site] = jnp.diag(1 / start.variance)
        if self.weights is not None:
            sites |= self.weights.init(start.weight)
        if self.factors is not None:
            sites |= self.factors.init(start.loadings, omega)
        if self.scales is not None:
            sites[self.scales.site] = start.scales
        if self.people is not None:
            settled |= self.people.init(people_key, start.levels, start.variance, given)
        return omega, {name: given.get(name, value) for name, value in sites.items()} | settled

    def augment(self, key: Array, position: Position, rows: Rows, omega: Array) -> Position:
        if self.factors is None:
            return position
        innovation = self._whitened(position, self.likelihood(position, rows, omega).innovation)
        return self.factors.draw_scores(key, position, innovation, self.panel.mass, omega)

    def evidence(self, position: Position, rows: Rows) -> Evidence:
        def scatter_of(values: Array) -> Array:
            whitened = self._whitened(position, values)
            if self.factors is None:
                return whitened.T @ whitened
            explained = self.factors.explained(position, whitened)
            return whitened.T @ whitened - explained.T @ explained

        deviation = self._deviation(position, rows)
        regressors = self._regressors(deviation)
        if self.effects is not None:
            return Evidence(scatter_of(deviation), self.size, scatter_of(regressors @ position[self.effects.psi]))
        if self.lags is not None:
            deviation = deviation - regressors @ position[self.lags.site].reshape(-1, deviation.shape[1])
        return Evidence(scatter_of(deviation), self.size)

    def step(self, key: Array, position: Position, rows: Rows, omega: Array) -> Position:
        factor_key, slope_key, coefficient_key, people_key, opening_key, weight_key = random.split(key, 6)

        def likelihood() -> RowLikelihood:
            return self.likelihood(position, rows, omega)

        # Ω moved with the loadings integrated out, so they come first.
        if self.factors is not None:
            innovation = self._whitened(position, likelihood().innovation)
            position = self.factors.step(factor_key, position, innovation, self.size, omega)
        position = self._draw_slopes(slope_key, position, likelihood(), omega)
        parts = (self.level, self.adjustment, self.people, self.panel)
        position = draw_coefficients(coefficient_key, position, *parts, likelihood())
        if self.people is not None:
            position = self.people.step(people_key, position, self.panel, likelihood())
        if self.scales is not None:
            position = self._draw_scales(random.fold_in(people_key, 1), position, self.scales, rows, omega)
        if self.opening is not None:
            current = likelihood()
            position = self.opening.step(opening_key, position, current.deviation, current.opening_weight)
        if self.weights is not None:
            position = self.weights.step(weight_key, position, likelihood().distances, len(omega))
        return position

    def _draw_slopes(self, key: Array, position: Position, likelihood: RowLikelihood, omega: Array) -> Position:
        regressors = self._regressors(likelihood.deviation)
        weighted = likelihood.weight * regressors.T
        gram = symmetric(weighted @ regressors)
        cross = weighted @ likelihood.deviation
        if self.lags is not None:
            return self.lags.step(key, position, gram, cross, likelihood.precision)
        if self.effects is None:
            return position
        covariance = inverse(omega)
        if self.factors is None:
            return self.effects.step(key, position, gram, cross, covariance)
        kept = likelihood.precision @ covariance
        return self.effects.step(key, position, gram, cross @ kept, symmetric(covariance @ kept))

    def _draw_scales(self, key: Array, position: Position, scales: Scales, rows: Rows, omega: Array) -> Position:
        """Each part's share along a composition is told from the scales only by its prior, so it slides first."""
        level_key, adjustment_key, people_key, factor_key, own_key = random.split(key, 5)
        panel = self.panel
        position = scales.slide(level_key, position, self.level, panel.ones[:, None])
        position = scales.slide(adjustment_key, position, self.adjustment, panel.covariates)
        if self.people is not None:
            levels = position[self.people.site]
            change = scales.change(people_key, RowQuadratics.of_normal(levels, position[self.people.prior.omega]))
            position = position | {self.people.site: levels + change @ scales.members}
            position[scales.site] = position[scales.site] - panel.of_people(change)
        # The loadings slide with the scales integrated out. Without lags, the next draw forgets the old scales.
        if self.factors is not None and not self.num_lags:
            loadings = position[self.factors.site]
            law = RowQuadratics.of_normal(loadings, omega, self.factors.shrinkage.value(position))
            position = position | {self.factors.site: loadings + scales.change(factor_key, law) @ scales.members}

        def moved(key: Array, values: Array) -> Array:
            law = self.likelihood(position | {scales.site: values}, rows, omega).of_rows(jnp.arange(len(values)))
            # A larger scale leaves a smaller deviation.
            return values - scales.change(key, law)

        return position | {
            scales.site: self._in_turns(own_key, position[scales.site], jnp.arange(len(panel.ones)), moved)
        }

    def draw_cells(self, key: Array, position: Position, rows: Rows, omega: Array) -> Position:
        def moved(key: Array, values: Array) -> Array:
            law = self.likelihood(position | {rows.name: values}, rows, omega).of_rows(jnp.asarray(rows.index))
            return rows.moved_under(key, values, law)

        return position | {rows.name: self._in_turns(key, position[rows.name], jnp.asarray(rows.index), moved)}

    def _in_turns(self, key: Array, values: Array, index: Array, moved: Callable[[Array, Array], Array]) -> Array:
        """Rows that are more than ``num_lags`` apart are independent given those between them, and move together."""
        turns = self.num_lags + 1

        def take_turn(values: Array, inputs: tuple[Array, Array]) -> tuple[Array, None]:
            turn, turn_key = inputs
            return jnp.where((index % turns == turn)[:, None], moved(turn_key, values), values), None

        return lax.scan(take_turn, values, (jnp.arange(turns), random.split(key, turns)))[0]

    def refresh_cells(self, key: Array, position: Position, rows: Rows, omega: Array) -> Position:
        # With lags, no other kernel can have integrated the cells out.
        if self.num_lags or rows.cells is None:
            return position
        likelihood = self.likelihood(position, rows, omega)
        mean = position[rows.name] - likelihood.innovation[rows.index]
        return rows.refresh(key, position, mean, likelihood.precision, lax.rsqrt(likelihood.weight[rows.index, None]))

    def of_rows(self, position: Position, omega: Array) -> Array:
        """The centres of all rows. Only latent rows ask for them, and those are all incomplete."""
        return self._centres(position)

    def _centres(self, position: Position) -> Array:
        """The level, the covariates' share, the row's scales and the person's level."""
        panel = self.panel
        centres = panel.ones[:, None] * self.level.value(position) + panel.covariates @ self.adjustment.value(position)
        if self.scales is not None:
            centres = centres + self.scales.of_rows(position)
        return centres if self.people is None else centres + panel.of_people(position[self.people.site])

    def tilt(self, key: Array, position: Position, rows: TiltsColumns) -> Position:
        if self.level.law is None or self.adjustment.law is None:
            return position
        design = jnp.column_stack([self.panel.ones, self.panel.covariates])
        slopes = jnp.vstack([self.level.value(position), self.adjustment.value(position)])
        prior = NormalLaw(*map(jnp.vstack, zip(self.level.law, self.adjustment.law)))
        position, change = rows.tilt_columns(key, position, design, slopes, prior)
        return position | self.level.named(slopes[0] + change[0]) | self.adjustment.named(slopes[1:] + change[1:])

    def stretched(self, position: Position, factor: Array) -> Position:
        if self.factors is None:
            return position
        return position | {self.factors.site: position[self.factors.site] * factor}

    def scaling(self, position: Position, rows: Rows, omega: Array) -> Rescaling:
        """TailWeights, if there are any, shrink as Ω grows. The likelihood then stays as it is."""
        likelihood = self.likelihood(position, rows, omega)
        zero = jnp.zeros_like(self.size)
        if self.weights is None:
            misfit = likelihood.weight @ likelihood.distances
            rescaling = Rescaling(len(omega) * self.size / 2, misfit / 2, zero)
        else:
            half = self.weights.freedom.value(position) / 2
            rescaling = Rescaling(-half * self.size, zero, zero, half * likelihood.weight.sum())
        return rescaling if self.effects is None else self.effects.scaling(position, rescaling)

    def node_scaling(self, position: Position, rows: Rows, omega: Array) -> NodeScaling:
        assert self.effects is not None
        deviation = self._deviation(position, rows)
        cross = self._whitened(position, self._regressors(deviation)).T @ self._whitened(position, deviation)
        return self.effects.node_scaling(position, self.evidence(position, rows), cross, omega)

    def nodes_scaled(self, position: Position, factor: Array) -> Position:
        assert self.effects is not None
        return self.effects.scaled(position, factor**2)

    def scaled(self, position: Position, factor: Array) -> Position:
        if self.weights is not None:
            divisor = jnp.where(self.panel.mass > 0, factor, 1)
            position = position | {self.weights.site: position[self.weights.site] / divisor}
        if self.factors is not None:
            position = position | {self.factors.site: position[self.factors.site] * lax.rsqrt(factor)}
        return position if self.effects is None else self.effects.scaled(position, factor)

    def in_units(self, unit: Array) -> tuple[Self, Position] | None:
        # The columns of a composition are logarithms, and must keep one unit.
        if self.scales is not None:
            return None
        covariate_unit = moments_of(self.panel.covariates).unit
        regressor_unit = self.regressors.unit[: self.panel.predictors.shape[1]]
        panel = self.panel._replace(
            table=self.panel.table / unit,
            covariates=self.panel.covariates / covariate_unit,
            predictors=self.panel.predictors / regressor_unit,
        )
        slope_unit = unit / covariate_unit[:, None]
        changes: dict = {"panel": panel, "start": self.start.in_units(covariate_unit, unit)}
        changes |= {
            "level": level_in_units(self.level, unit),
            "adjustment": level_in_units(self.adjustment, slope_unit),
        }
        units = self.level.named(unit) | self.adjustment.named(slope_unit)
        for name in ("people", "opening", "lags"):
            part = getattr(self, name)
            if part is None:
                continue
            converted = part.in_units(unit)
            if converted is None:
                return None
            changes[name] = converted[0]
            units |= converted[1]
        if self.effects is not None:
            regressor_unit = namespace(regressor_unit, unit).concatenate([regressor_unit, *[unit] * self.num_lags])
            changes["effects"], effect_units = self.effects.in_units(regressor_unit, unit)
            changes["regressors"] = self.regressors.in_units(regressor_unit)
            units |= effect_units
        if self.factors is not None:
            units[self.factors.site] = unit
        return replace(self, **changes), units

    def likelihood(self, position: Position, rows: Rows, omega: Array) -> RowLikelihood:
        """The likelihood at this position, with the factors integrated out."""
        size = len(omega)
        deviation = self._deviation(position, rows)
        slopes = jnp.zeros((0, size), omega.dtype)
        if self.lags is not None:
            slopes = position[self.lags.site].reshape(-1, size)
        if self.effects is not None:
            slopes = position[self.effects.psi] @ inverse(omega)
        weight = self._weight(position)
        return RowLikelihood(
            deviation=deviation,
            innovation=deviation - self._regressors(deviation) @ slopes if len(slopes) else deviation,
            slopes=slopes[self.panel.predictors.shape[1] :].reshape(self.num_lags, size, size),
            weight=weight * self.panel.mass,
            precision=omega if self.factors is None else with_factors(omega, position[self.factors.site]),
            opening_weight=weight * self.panel.opening_mass,
            opening=None if self.opening is None else position[self.opening.site],
        )

    def _weight(self, position: Position) -> Array | float:
        return 1.0 if self.weights is None else position[self.weights.site]

    def _whitened(self, position: Position, values: Array) -> Array:
        """Rows that are evidence about Ω, times the root of their weight, and zeros for the others."""
        return jnp.sqrt(self._weight(position) * self.panel.mass)[:, None] * values

    def _deviation(self, position: Position, rows: Rows) -> Array:
        table = self.panel.table
        if rows.cells is not None:
            is_whole = len(rows.index) == len(table)
            table = position[rows.name] if is_whole else table.at[rows.index].set(position[rows.name])
        return table - self._centres(position)

    def _regressors(self, deviation: Array) -> Array:
        return jnp.concatenate([self.panel.predictors, earlier_rows(deviation, self.num_lags)], axis=1)
