"""``--model chain --method dcpe``: dynamic conditional posterior exploration, one ladder after the other."""

from inference.data.dataset import Dataset
from inference.methods import Method, Output, Progress
from inference.methods._chain import ChainSettings, exploration_output, prepare
from inference.modes.chain_explore import Limits, explore_conditionally
from inference.options import Options


def run(dataset: Dataset, options: Options, settings: ChainSettings, progress: Progress) -> Output:
    chain = prepare(dataset, options, settings)
    found = explore_conditionally(
        chain.problem, *chain.ladders, Limits(settings.tolerance, settings.max_steps), progress
    )
    return exploration_output(chain, found, dataset, options, settings, progress)


METHOD = Method(run=run, options={"predictors", "bootstrap", "standardize"}, settings=ChainSettings)
