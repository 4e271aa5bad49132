"""`fit`: check the options, read the tables, and only then import and run the method."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, Any

import numpy as np

from inference import catalog, out_of_memory
from inference.data.checks import find_doubts
from inference.data.feedback import Doubt
from inference.data.prepare import prepare
from inference.errors import InputError
from inference.memory import limits
from inference.options import Options, Source, describe_source, parse_options
from inference.specify.combinations import is_sampled, resolve
from inference.specify.remedies import with_conditions
from inference.storage.checkpoint_folder import recorded_names

if TYPE_CHECKING:
    from pydantic import BaseModel

    from inference.dataset import Dataset
    from inference.estimate import Estimate
    from inference.method import Method, Progress, Settings
    from inference.result import Result

_IN_32_BITS = "This fit computed in 32 bits, which are too few for some models and tables. First try --precision 64."


def fit(data: Source, *, progress: Progress | None = None, **options: Any) -> Result:
    """Estimate the network of a table's columns.

    Bad input raises `InputError`, and running out of memory raises `MemoryError`.

    Args:
        data: a data frame, an array (rows, variables) or the path of a file. A list of these is stacked, and the
            column `file` says whose each row is.
        progress: called with the stage, the steps done and their total, as the work advances.
        **options: the command line's options with underscores, such as `model`, `method`, `seed`, `fdr`, `counts`,
            `group` and `standardize`. `set` is a dictionary of the method's own settings. Wherever the command line
            takes a file, a frame or array will do.

    >>> import inference
    >>> from sklearn.datasets import load_wine
    >>> wine = load_wine(as_frame=True).data
    >>> result = inference.fit(wine, method="map", drop="ash")
    >>> int(result.matrix("selected").loc["flavanoids", "total_phenols"])
    1
    """
    chosen = resolve(parse_options(options))
    with out_of_memory.explained("The fit", chosen.checkpoint):
        try:
            return _fit(data, chosen, progress or _silent)
        except (FloatingPointError, np.linalg.LinAlgError) as error:
            if chosen.precision == 32:
                raise FloatingPointError(f"{str(error).rstrip('.')}. {_IN_32_BITS}") from error
            raise


def _fit(data: Source, chosen: Options, progress: Progress) -> Result:
    started = time.perf_counter()
    dataset, reading = prepare(data, chosen)
    method = catalog.load_method(chosen.model, chosen.method)
    settings = _as_begun(catalog.parse_settings(chosen, method).for_fit(dataset, chosen), chosen, reading.notes)
    missing = dataset.missing_cells
    _check_units(dataset, chosen)
    own_estimate = method.memory(dataset, chosen, settings) if method.memory else None
    limits.check_memory(limits.estimate_memory(dataset, chosen, own_estimate), chosen, dataset.p)
    doubts = find_doubts(dataset, chosen, reading)

    from inference.execution import devices, surroundings
    from inference.graphs.shrinkage import compare_with_rows
    from inference.result import Result
    from inference.results.assemble import assemble
    from inference.specify.assumptions import check_assumptions
    from inference.specify.explained import check_explained
    from inference.specify.filtered import components_of

    if chosen.scheduler is None:
        _check_device(dataset, chosen)
    fitted, left = dataset, chosen
    components = components_of(dataset, chosen) if chosen.filtered else None
    if components:
        fitted, left, notes, _ = components
        reading.notes += notes
    doubts += check_explained(fitted, left)
    findings = check_assumptions(dataset, chosen, reading.aside, components)
    doubts += [Doubt(finding.warning, finding.remedy) for finding in findings or []]
    workers_platform = None if chosen.scheduler is None else chosen.device
    with devices.workers_on(workers_platform), surroundings(dataset, chosen, settings, reading.notes):
        estimate = _run(method, fitted, left, settings, progress)
    _name_causes(estimate, [finding.option for finding in findings or [] if finding.option])
    if chosen.precision == 32 and estimate.diagnostics.get("converged") is False:
        estimate.warnings.append(_IN_32_BITS)
    compare_with_rows(estimate, fitted, left)
    run: dict[str, Any] = {
        "model": chosen.model,
        "method": chosen.method,
        "seed": chosen.seed,
        "options": chosen.record(),
        "settings": settings.record(chosen),
        "data": {"source": describe_source(data), "rows": dataset.n, "variables": dataset.p, "missing_cells": missing},
        "notes": reading.notes,
        "warnings": [with_conditions(doubt, chosen).text for doubt in doubts],
        "seconds": round(time.perf_counter() - started, 2),
    }
    if chosen.filtered:
        run["data"]["independent_rows"] = fitted.n
    if findings is not None:
        run["assumptions"] = [finding.record() for finding in findings]
    if reading.references:
        run["data"]["reference_levels"] = reading.references
    record = assemble(estimate, fitted, run, reading.annotations, reading.communities)
    return Result(record.tables, record.run, record.draws)


def _name_causes(estimate: Estimate, options: list[str]) -> None:
    """Chains often stay apart because the model does not suit the table, and then a longer run is not the cure."""
    remedies = options + estimate.remedies
    if remedies and "unsettled_pairs" in estimate.diagnostics and not estimate.diagnostics["converged"]:
        cause = "the table breaks an assumption of the model" if options else "the model is hard to sample as it is"
        estimate.warnings[0] += f" A likely cause is that {cause}, so first try {' '.join(remedies)}."


def _as_begun(settings: Settings, options: Options, notes: list[str]) -> Settings:
    """A checkpoint that is older than a setting goes on as it began, unless the user asks for something else."""
    known = recorded_names(options.checkpoint.expanduser()) if options.resume and options.checkpoint else None
    if known is None:
        return settings
    for name, value in settings.formerly().items():
        if f"--set {name}" not in known and name not in settings.model_fields_set and getattr(settings, name) != value:
            settings = settings.filled(**{name: value})
            notes.append(
                f"The checkpoint goes on as it began, with --set {name}={value}. A new fit has another default."
            )
    return settings


def _run(method: Method, dataset: Dataset, options: Options, settings: BaseModel, progress: Progress) -> Estimate:
    """A sampler has the structure of the rows in its model. A point estimate gets the rows that are left by it."""
    if is_sampled(options) or not (options.has_structure or options.time):
        return method.run(dataset, options, settings, progress)
    from inference.execution import checkpoint
    from inference.modes.structured import fit_residuals

    def fit_between(means: Dataset) -> Estimate:
        plain = resolve(Options(method="map", seed=options.seed))
        own = catalog.load_method(plain.model, plain.method)
        with checkpoint.suspended():
            return own.run(means, plain, catalog.parse_settings(plain, own), _silent)

    return fit_residuals(dataset, options, lambda left: method.run(left, options, settings, progress), fit_between)


def _check_units(dataset: Dataset, options: Options) -> None:
    """Refuse columns that are to keep their units, if the floating-point type cannot hold those."""
    from graphmodels.numerics.ranges import unheld_column

    if options.standardize or dataset.counts:
        return
    centred = dataset.values - np.nanmean(dataset.values, axis=0)
    if found := unheld_column(centred, np.dtype(f"float{options.precision}")):
        raise InputError(
            f"The column {dataset.names[found.column]!r} has a range of {found.high - found.low:.3g}, and "
            f"{options.precision} bits cannot hold its precision. Rescale it, "
            f"{'use --precision 64, ' if options.precision == 32 else ''}or leave out --no-standardize."
        )


def _check_device(dataset: Dataset, options: Options) -> None:
    """Refuse a fit that is too large for its devices, before it replaces the checkpoint of another."""
    from inference.execution import devices

    with devices.computing_on(options.device, options.precision):
        mesh = devices.mesh_for(options.chains if options.method == "mcmc" else 1)
    needed = limits.estimate_device_memory(dataset, options, options.chains // mesh.size)
    limits.check_device_memory(needed, devices.free_memory(mesh), options)


def _silent(stage: str, done: int, total: int) -> None:
    """The progress of a fit that nobody watches."""
