"""What ``--bootstrap`` adds to any method that finds a mode: its settings, and the columns and draws of a result."""

from collections.abc import Callable
from typing import Any, Literal

import jax
import numpy as np
import xarray as xr
from pydantic import Field

from inference.data.dataset import Dataset
from inference.errors import InputError
from inference.methods import Progress, Settings
from inference.modes.bootstrap import Bootstrap, Estimator, Summary, bootstrap
from inference.options import Options
from inference.results.tables import draws_dataset

_DIMS = {"omega": ("group", "source", "target"), "psi": ("predictor", "outcome")}


class BootstrapSettings(Settings):
    bootstrap_scheme: Literal["rows", "plain"] = Field(
        "rows", description="Give random weights to the rows alone, or (plain) to the log prior too."
    )
    select: Literal["mode", "interval"] = Field(
        "mode", description="Select what is non-zero at the mode, or what has a bootstrap interval that excludes 0."
    )


def check_bootstrap(options: Options, settings: BootstrapSettings) -> None:
    """Refuse settings that would be ignored. Call it before the fit."""
    for name in ("bootstrap_scheme", "select"):
        if not options.bootstrap and (value := getattr(settings, name)) != type(settings).model_fields[name].default:
            raise InputError(f"--set {name}={value} needs replicates: add --bootstrap 200.")


def resample(
    estimate: Estimator,
    problem: Any,
    dataset: Dataset,
    options: Options,
    settings: BootstrapSettings,
    progress: Progress,
    traced: bool = True,
) -> Bootstrap | None:
    """Run the bootstrap that the options ask for, if any."""
    if not options.bootstrap:
        return None
    return bootstrap(
        estimate,
        problem,
        jax.random.key(options.seed),
        rows=dataset.n,
        replicates=options.bootstrap,
        weigh_prior=settings.bootstrap_scheme == "plain",
        traced=traced,
        progress=progress,
    )


def bootstrap_columns(
    summary: Summary | None, selected: Any, settings: BootstrapSettings, to_user: Callable[[Any], np.ndarray]
) -> dict[str, Any]:
    """Return a table's ``selected`` and, given replicates, its ``lower``, ``upper`` and ``frequency``."""
    if summary is None:
        return {"selected": selected}
    return {
        "selected": summary.excludes_zero if settings.select == "interval" else selected,
        "lower": to_user(summary.lower),
        "upper": to_user(summary.upper),
        "frequency": summary.frequency,
    }


def bootstrap_draws(
    replicates: Bootstrap | None, dataset: Dataset, **to_user: Callable[[Any], np.ndarray]
) -> dict[str, xr.Dataset]:
    """Return the group "bootstrap" of posterior.nc. The keywords are "omega" and "psi", with their scalings."""
    if replicates is None:
        return {}
    arrays = {name: scale(replicates.summaries[name].draws)[None] for name, scale in to_user.items()}
    coords = dict.fromkeys(("source", "target", "outcome"), dataset.names)
    coords |= {"group": dataset.group_names, "predictor": dataset.predictor_names}
    dims = {name: _DIMS[name][2 - array.ndim :] for name, array in arrays.items()}
    return {"bootstrap": draws_dataset(arrays, dims, coords)}
