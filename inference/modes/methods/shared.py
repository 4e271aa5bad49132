"""What the methods that find a mode share: their bootstrap, and the estimate of a state in the user's units."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from inference.correlations import partial_correlations
from inference.dataset import Dataset, Scaling
from inference.errors import InputError
from inference.estimate import Entries, Estimate
from inference.method import Progress
from inference.modes.bootstrap import Bootstrap, Derivation, Estimator, Spread, Weights, summarise
from inference.modes.em import State
from inference.modes.rows import WeightedRows, complete
from inference.modes.search import Search
from inference.options import Options
from inference.specify.conflicts import check_settings
from inference.specify.mode_settings import BootstrapSettings


def partials_of(replicates: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The partial correlations of some replicates."""
    return {"partial": partial_correlations(replicates["omega"])}


class Job(NamedTuple):
    """What a method was asked."""

    dataset: Dataset
    options: Options
    settings: BootstrapSettings
    progress: Progress

    @classmethod
    def checked(cls, dataset: Dataset, options: Options, settings: BootstrapSettings, progress: Progress) -> "Job":
        check_settings(dataset, options, settings)
        return cls(dataset, options, settings, progress)

    def resample(
        self, estimate: Estimator, problem: object, traced: bool = True, derive: Derivation = partials_of
    ) -> Bootstrap | None:
        """Run the bootstrap that the options ask for, if any."""
        if not self.options.bootstrap:
            return None
        return summarise(
            estimate,
            problem,
            jax.random.key(self.options.seed),
            rows=self.dataset.n,
            units=self.dataset.units,
            replicates=self.options.bootstrap,
            weigh_prior=self.settings.bootstrap_scheme == "plain",
            traced=traced,
            derive=derive,
            progress=self.progress,
        )

    def entries(
        self, value: ArrayLike, selected: ArrayLike, spread: Spread | None, to_user: Callable[[ArrayLike], np.ndarray]
    ) -> Entries:
        """An array in the user's units, with the intervals and frequencies of any replicates."""
        if spread is None:
            return Entries(to_user(value), np.asarray(selected))
        columns = {"lower": to_user(spread.lower), "upper": to_user(spread.upper), "frequency": spread.frequency}
        chosen = spread.excludes_zero if self.settings.select == "interval" else np.asarray(selected)
        return Entries(to_user(value), chosen, columns=columns)

    def estimate(
        self,
        rows: WeightedRows,
        scaling: Scaling,
        state: State,
        replicates: Bootstrap | None,
        selected: ArrayLike | None = None,
    ) -> Estimate:
        """The network, means and missing cells of a mode. By default its edges are the entries that are not zero."""
        dataset = self.dataset
        graph = np.asarray(state.network.graph)
        spread = replicates and replicates.summaries["omega"]
        edges = self.entries(graph, graph != 0 if selected is None else selected, spread, scaling.precision)
        means = scaling.values(np.asarray(state.centre)[:, : dataset.p])
        estimate = Estimate(edges, {"mean": means.reshape(graph.shape[:-1])})
        if rows.gaps is not None:
            known = complete(rows, state.centre, state.network.band)
            filled = known.values if known.scaled is None else known.scaled
            estimate.filled = scaling.values(np.asarray(filled)[:, : dataset.p], dataset.groups)
        if replicates and spread:
            partials = replicates.summaries["partial"]
            edges.columns |= {"partial_lower": partials.lower, "partial_upper": partials.upper}
            estimate.draws["bootstrap"] = {"omega": scaling.precision(spread.draws)[None]}
            estimate.diagnostics["bootstrap_replicates"] = replicates.replicates
            estimate.diagnostics["bootstrap_failures"] = replicates.failures
            estimate.warnings += replicates.warnings
        return estimate


def network_replicate(weights: Weights, search: Search) -> tuple[dict[str, Array], Array]:
    state = search.under(weights).end()
    return {"omega": state.network.graph}, state.converged


def note_convergence(estimate: Estimate, state: State, path: ArrayLike = True) -> None:
    """Record how the fit ended, and whether all those on the ``path`` before it converged."""
    residual = float(state.network.residual)
    estimate.diagnostics |= {"converged": bool(state.converged), "residual": residual}
    if not state.converged:
        estimate.warnings.append(
            f"The fit did not converge in {int(state.network.steps if state.halted else state.steps)} steps: its "
            f"optimality conditions are off by {residual:.1e}. Raise --set max_steps, or look for columns that are "
            "nearly duplicates or mostly missing."
        )
    if unfinished := int(np.size(path) - np.sum(path)):
        estimate.warnings.append(f"{unfinished} of the {np.size(path)} fits along the path did not converge.")


def note_grid_end(estimate: Estimate, name: str, chosen: float, grid: ArrayLike) -> None:
    """Warn if the score chose the smallest penalty of several, as a better one may lie beyond."""
    if chosen == np.min(grid) < np.max(grid):
        estimate.warnings.append(
            f"The best {name} was the smallest tried, {chosen:.3g}, so the truth may not be sparse. "
            f"To try smaller ones, list them with --set {name}=..."
        )


def check_ladder(name: str, spikes: list[float], slab: float) -> None:
    """Refuse spike rates that do not rise from the slab's."""
    if spikes[0] < slab or (np.diff(spikes) < 0).any():
        rates = ", ".join(f"{spike:.4g}" for spike in spikes)
        raise InputError(f"The setting {name} must rise, from no less than the slab's rate {slab:.4g}, but is {rates}.")
