"""``--model chain --method dcpe``: dynamic conditional posterior exploration, one ladder after the other."""

from inference.dataset import Dataset
from inference.estimate import Estimate
from inference.method import Method, Progress
from inference.modes.maximise import Limits
from inference.modes.methods.chain import explore, prepare
from inference.modes.methods.shared import Job
from inference.options import Options
from inference.specify.mode_settings import ChainSettings


def run(dataset: Dataset, options: Options, settings: ChainSettings, progress: Progress) -> Estimate:
    chain = prepare(Job.checked(dataset, options, settings, progress), settings)
    return explore(chain, Limits(settings.tolerance, settings.max_steps), conditional=True)


METHOD = Method(run, ChainSettings)
