"""``--model spike-and-slab --method map``: the mode of ``spike_and_slab_lasso``, along a ladder of spikes."""

import numpy as np

import graphmodels as gm
from graphmodels.numerics.backend import jit
from inference.dataset import Dataset, standardize
from inference.estimate import Estimate
from inference.method import Method, Progress
from inference.modes.from_model import read_parts
from inference.modes.maximise import Limits
from inference.modes.methods.shared import Job, check_ladder, network_replicate, note_convergence
from inference.modes.paths import correlations_of, path_table
from inference.modes.priors.spike_slab import SpikeSlab
from inference.modes.rows import WeightedRows
from inference.modes.schedules import Route, default_spikes
from inference.modes.search import Search
from inference.options import Options
from inference.specify.mode_settings import LadderSettings

# In standard errors of a correlation, which is how much replicates differ anyway.
_REPLICATE_TOLERANCE = 0.02
_probability = jit(SpikeSlab.probability)


def run(dataset: Dataset, options: Options, settings: LadderSettings, progress: Progress) -> Estimate:
    job = Job.checked(dataset, options, settings, progress)
    values, scaling = standardize(dataset.values, scale=options.standardize)
    spikes = [float(spike) for spike in settings.ladder or default_spikes(dataset.n, dataset.p)]
    check_ladder("ladder", spikes, settings.slab_rate)
    rates = {"spike": spikes[-1], "slab": settings.slab_rate, "diagonal_rate": settings.diagonal_rate}
    shares = {"edge_probability": settings.edge_prior or (1.0, float(dataset.p))}
    form = {"standardize": False}
    parts = read_parts(gm.spike_and_slab_lasso, values, form, shares, prior_edges=dataset.prior_edges, **rates)
    limits = Limits(settings.tolerance, settings.max_steps)
    search = Search(parts, WeightedRows.of_dataset(values, dataset, scaling), limits, Route.of(spike=spikes))

    correlations = []
    for mode in search.rungs():
        correlations.append(correlations_of(mode))
        progress("Spike ladder", len(correlations), len(spikes))

    # A replicate climbs the whole ladder: at its top no edge can come or go, so frequencies there would be 0 or 1.
    rough = limits._replace(tolerance=max(settings.tolerance, _REPLICATE_TOLERANCE / dataset.n**0.5))
    estimate = job.estimate(search.rows, scaling, mode, job.resample(network_replicate, search._replace(limits=rough)))
    estimate.edges.probability = np.asarray(_probability(parts.prior, mode.beliefs, mode.network.precision))
    note_convergence(estimate, mode)
    estimate.diagnostics |= {"ladder": spikes, "edge_share": float(mode.beliefs["edge_probability"])}
    if len(spikes) > 1:
        estimate.tables["path"] = path_table(spikes, correlations, source=dataset.names, target=dataset.names)
        estimate.diagnostics["path_label"] = "spike rate"
    return estimate


METHOD = Method(run, LadderSettings)
