"""The result of a method that finds one precision matrix."""

from typing import Any

import numpy as np

from inference.data.dataset import Dataset, Scaling
from inference.methods import Output
from inference.methods._bootstrap import BootstrapSettings, bootstrap_columns, bootstrap_draws
from inference.modes.bootstrap import Bootstrap
from inference.results.tables import edge_table, node_table


def mode_output(
    dataset: Dataset,
    scaling: Scaling,
    precision: Any,
    replicates: Bootstrap | None,
    settings: BootstrapSettings,
    probability: Any = None,
) -> Output:
    """Label a mode, and its replicates "omega" if there are any. The caller adds its own tables and diagnostics."""
    precision = scaling.precision(precision)
    summary = None if replicates is None else replicates.summaries["omega"]
    columns = bootstrap_columns(summary, precision != 0, settings, scaling.precision)
    tables = {
        "edges": edge_table(dataset.names, precision, probability=probability, **columns),
        "nodes": node_table(dataset.names, precision, mean=scaling.center),
    }
    if replicates is None:
        return Output(tables)
    diagnostics = {"bootstrap_replicates": replicates.replicates, "bootstrap_failures": replicates.failures}
    return Output(
        tables, bootstrap_draws(replicates, dataset, omega=scaling.precision), diagnostics, replicates.warnings
    )


def note_convergence(output: Output, fit: Any, steps_before: Any = True) -> None:
    """Record how ``fit`` ended, and whether all of the path's ``steps_before`` it converged."""
    output.diagnostics |= {"converged": bool(fit.converged), "residual": float(fit.residual)}
    if not fit.converged:
        output.warnings.append(
            f"The fit did not converge in {int(fit.steps)} steps: its optimality conditions are off by "
            f"{float(fit.residual):.1e}. Raise --set max_steps, or look for columns that are nearly duplicates."
        )
    if unfinished := int(np.size(steps_before) - np.sum(steps_before)):
        output.warnings.append(f"{unfinished} of the {np.size(steps_before)} fits along the path did not converge.")


def note_grid_end(output: Output, name: str, chosen: float, grid: Any) -> None:
    """Warn if the score chose the smallest penalty of several, as a better one may lie beyond."""
    if chosen == np.min(grid) < np.max(grid):
        output.warnings.append(
            f"The best {name} was the smallest tried, {chosen:.3g}, so the truth may not be sparse. "
            f"To try smaller ones, list them with --set {name}=..."
        )
