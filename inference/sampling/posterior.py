"""What every sampled method does between reading its sweep and labelling its tables."""

from collections.abc import Callable
from typing import Any

from inference.data.dataset import Dataset
from inference.methods import Progress
from inference.options import Options
from inference.sampling.advance import record_shapes
from inference.sampling.chains import Chains, run_chains
from inference.sampling.settings import SamplingSettings, schedule_for
from inference.sampling.verdict import verdict
from samplers.sweep import Sweep


def sample_posterior(
    sweep: Sweep,
    recorder: Any,
    dataset: Dataset,
    options: Options,
    settings: SamplingSettings,
    progress: Progress,
    describe: Callable[[str, tuple[int, ...]], str],
) -> tuple[Chains, dict[str, Any], list[str]]:
    """The chains that the options ask for, their diagnostics and their warnings.

    ``recorder`` has the edge threshold as ``delta``. ``describe`` names a watched entry in the user's terms.
    """
    schedule = schedule_for(dataset, options, settings, record_shapes(sweep, recorder))
    chains = run_chains(sweep, recorder, schedule, progress)
    diagnostics, warnings = verdict(chains.watched, chains.draws, chains.diverged, describe)
    diagnostics |= {"chains": schedule.chains, "warmup": chains.warmup, "draws": chains.draws}
    diagnostics |= {"thinning": chains.thinning} | ({} if recorder.delta is None else {"delta": recorder.delta})
    return chains, diagnostics, warnings
