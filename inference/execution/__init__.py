"""Where and how a fit runs: devices, checkpoints and Dask clusters."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from pydantic import BaseModel

from inference.dataset import Dataset
from inference.execution import checkpoint, cluster, devices
from inference.options import FILE_OPTIONS, PLACE_OPTIONS, Options


@contextmanager
def surroundings(dataset: Dataset, options: Options, settings: BaseModel) -> Iterator[None]:
    """Set up what the options ask for, for as long as a method runs."""
    with ExitStack() as stack:
        stack.enter_context(devices.computing_on(options.device, options.precision))
        stack.enter_context(cluster.using(options.scheduler))
        if options.checkpoint is not None:
            # Files count by what was read from them, so they may be moved.
            chosen = {
                name: value for name, value in options.record().items() if name not in FILE_OPTIONS + PLACE_OPTIONS
            }
            identity = {"data": checkpoint.digest(vars(dataset))} | chosen
            identity |= {f"--set {name}": value for name, value in settings.model_dump(mode="json").items()}
            stack.enter_context(checkpoint.keeping(options.checkpoint.expanduser(), identity, options.resume))
        yield
