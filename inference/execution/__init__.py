"""Where and how a fit runs: devices, checkpoints and Dask clusters."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from inference.dataset import Dataset
from inference.execution import checkpoint, cluster, devices
from inference.execution.identity import identify
from inference.method import Settings
from inference.options import Options


@contextmanager
def surroundings(dataset: Dataset, options: Options, settings: Settings, notes: list[str]) -> Iterator[None]:
    """Set up what the options ask for, for as long as a method runs. Remarks on a checkpoint go to ``notes``."""
    with ExitStack() as stack:
        stack.enter_context(devices.computing_on(options.device, options.precision))
        stack.enter_context(cluster.using(options.scheduler))
        if options.checkpoint is not None:
            identity = identify(dataset, options, settings)
            stack.enter_context(checkpoint.keeping(options.checkpoint.expanduser(), identity, options.resume, notes))
        yield
