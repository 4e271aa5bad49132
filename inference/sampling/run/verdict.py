"""Whether chains have converged, and what to tell the user if they have not."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from inference.sampling.run.batches import Diagnostics

RHAT_LIMIT = 1.05
ESS_TARGET = 100
# Two runs with this error agree on every probability to about 0.1.
MCSE_LIMIT = 0.03
# An edge is undecided between these probabilities, and sure above the third.
UNDECIDED, SURE = (0.1, 0.9), 0.98
# From this many draws on, chains that a run this many times as long would not bring together get no such advice.
TELLING_DRAWS, LONGEST_ADVISED = 1000, 16


class Worst(NamedTuple):
    """The worst value of a diagnostic, and the quantity and entry that has it."""

    value: float
    name: str
    entry: tuple[int, ...]


def is_indicator(name: str) -> bool:
    """Whether the watched quantity of this name is 0 or 1."""
    return name.startswith("probability")


def _counts(name: str, watched: Mapping[str, Diagnostics], statistic: str) -> np.ndarray:
    """The entries that a statistic is taken over.

    Every probability answers for its Monte Carlo error. R-hat and effective size say little of a rare event, whose
    probability can be known well from a few occurrences, so they are asked of undecided edges and sure ones' values.
    """
    own = watched[name]
    varies = ~np.isnan(own.ess)
    if statistic == "mcse":
        return varies & is_indicator(name)
    if is_indicator(name):
        return varies & (own.mean > UNDECIDED[0]) & (own.mean < UNDECIDED[1])
    return varies & (watched["probability"].mean > SURE) if name == "precision" else varies


def worst(watched: Mapping[str, Diagnostics], statistic: str) -> Worst:
    """The largest "rhat", the smallest "ess", or the largest "mcse" of a probability."""
    sign = -1 if statistic == "ess" else 1
    found = Worst(-sign * np.inf if statistic != "mcse" else 0.0, "", ())
    for name, own in watched.items():
        counted = _counts(name, watched, statistic)
        if counted.any():
            values = np.where(counted, sign * getattr(own, statistic), -np.inf)
            index = tuple(map(int, np.unravel_index(np.argmax(values), values.shape)))
            if values[index] > sign * found.value:
                found = Worst(float(sign * values[index]), name, index)
    return found


def is_settled(watched: Mapping[str, Diagnostics], *names: str) -> np.ndarray:
    """Whether the chains agree on each entry: it meets every target in these quantities, which have one shape."""
    settled = np.ones(watched[names[0]].mean.shape, bool)
    for name in names:
        own = watched[name]
        missed = {"rhat": own.rhat >= RHAT_LIMIT, "ess": own.ess < ESS_TARGET, "mcse": own.mcse > MCSE_LIMIT}
        for statistic, misses in missed.items():
            settled &= ~(misses & _counts(name, watched, statistic))
    return settled


def meets_targets(watched: Mapping[str, Diagnostics]) -> bool:
    rhat, ess, mcse = (worst(watched, statistic).value for statistic in ("rhat", "ess", "mcse"))
    return rhat < RHAT_LIMIT and ess >= ESS_TARGET and mcse <= MCSE_LIMIT


def shortfall(watched: Mapping[str, Diagnostics]) -> float:
    """About how many times as long a run would have to be to meet every target."""
    rhat, ess, mcse = (worst(watched, statistic).value for statistic in ("rhat", "ess", "mcse"))
    return max((rhat**2 - 1) / (RHAT_LIMIT**2 - 1), ESS_TARGET / ess, (mcse / MCSE_LIMIT) ** 2)


def worth_extending(watched: Mapping[str, Diagnostics], room: float, persist: bool = False) -> bool:
    """Whether to double a run that may grow ``room`` times: it has not converged, and has a chance to."""
    # R-hat² - 1 falls in proportion to the length of the run.
    within_reach = persist or worst(watched, "rhat").value ** 2 - 1 < 2 * room * (RHAT_LIMIT**2 - 1)
    return within_reach and not meets_targets(watched)


def verdict(
    watched: Mapping[str, Diagnostics],
    draws: int,
    diverged: int,
    describe: Callable[[str, tuple[int, ...]], str],
    settled: np.ndarray,
    short_warmup: int | None = None,
) -> tuple[dict[str, Any], list[str]]:
    """The diagnostics and warnings of a run.

    ``describe`` names an entry of a watched quantity in the user's terms, and ``settled`` has a flag for each pair.
    ``short_warmup`` is that of many short chains, which need more of it rather than more draws.
    """
    rhat, ess, mcse = (worst(watched, statistic) for statistic in ("rhat", "ess", "mcse"))
    unsettled = int(settled.size - settled.sum())
    longer = f"--draws {4 * draws}" if short_warmup is None else f"--warmup {4 * (short_warmup + draws)}"
    advice = f"Run longer, for example with {longer}."
    if draws >= TELLING_DRAWS and not worth_extending(watched, LONGEST_ADVISED):
        advice = "The chains are so far apart that a longer run is unlikely to bring them together."
    count = f"{unsettled:,} of the {settled.size:,} pairs {'is' if unsettled == 1 else 'are'} unsettled"
    advice = (
        f"{count}; see the column settled of edges.csv. {advice}" if unsettled else f"No pair is unsettled. {advice}"
    )
    warnings = []
    if rhat.value >= RHAT_LIMIT:
        warnings.append(
            f"The chains disagree with each other, most about {describe(*rhat[1:])} (R-hat {rhat.value:.2f}; it should "
            f"be under {RHAT_LIMIT}). Do not rely on this result yet. {advice}"
        )
    elif ess.value < ESS_TARGET:
        warnings.append(
            f"The chains move slowly: {describe(*ess[1:])} has only {ess.value:.0f} effective draws, of the "
            f"{ESS_TARGET} needed. {advice}"
        )
    elif mcse.value > MCSE_LIMIT:
        warnings.append(
            f"Another seed could change {describe(*mcse[1:])} by about {3 * mcse.value:.2f}; the other probabilities "
            f"are surer. {advice}"
        )
    if diverged:
        warnings.append(
            f"{diverged} sweeps lost all numerical precision and were discarded, so the result may be biased. "
            "Look for columns that are duplicates or exact sums of others."
        )
    diagnostics = {"rhat_max": rhat.value, "ess_min": ess.value, "mcse_max": mcse.value, "diverged_sweeps": diverged}
    return {"converged": not warnings} | diagnostics | {"unsettled_pairs": unsettled}, warnings
