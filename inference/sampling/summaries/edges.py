"""What to record of a precision matrix, and the columns of edges.csv that follow. Arrays may have leading axes."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr, ndtri

from graphmodels.distributions.pairs import pack, unpack
from inference.correlations import partial_correlations
from inference.dataset import Dataset, Scaling
from inference.estimate import Entries
from inference.graphs.selection import select_edges
from inference.options import Options
from inference.sampling.run.advance import Draw
from inference.sampling.run.chains import Chains
from inference.sampling.run.verdict import is_settled

DEFAULT_DELTA = 0.05
# The quantities of :func:`record_edges` that have a value for each pair.
PACKED = ("probability", "precision", "partial_correlation", "partial_square", "positive", "zero")
# With fewer stored draws than this, their 2.5% quantile is too noisy.
QUANTILE_DRAWS = 400

Interval = tuple[np.ndarray, np.ndarray]


def threshold(options: Options, has_spike: bool) -> float | None:
    """δ, if an edge means |partial correlation| > δ; None if it means the slab."""
    return DEFAULT_DELTA if options.delta is None and not has_spike else options.delta


def record_edges(omega: Array, edge: Array | None, delta: float | Array | None, name: str = "omega") -> Draw:
    """Draw a (..., p, p) matrix, stored as ``name``. With ``delta`` None, an edge is the slab indicator ``edge``."""
    diagonal = jnp.diagonal(omega, axis1=-2, axis2=-1)
    spread = jnp.sqrt(diagonal)
    pairs = pack(omega)
    correlation = -pairs / pack(spread[..., :, None] * spread[..., None, :])
    in_slab = None if edge is None else pack(jnp.broadcast_to(edge, omega.shape)) == 1
    present = jnp.abs(correlation) > delta if delta is not None else in_slab
    assert present is not None
    return Draw(
        {"probability": present.astype(omega.dtype), "precision": pairs, "diagonal": diagonal},
        {"partial_correlation": correlation, "positive": present & (correlation > 0), "zero": pairs == 0},
        {name: omega} | ({} if edge is None else {"edge": edge.astype(jnp.int8)}),
    )


def as_matrix(band: np.ndarray, diagonal: np.ndarray | float = 0.0) -> np.ndarray:
    """The (..., p, p) matrices of packed pairs."""
    matrix = unpack(np.asarray(band, float))
    node = np.arange(band.shape[-2])
    matrix[..., node, node] = diagonal
    return matrix


def edge_entries(chains: Chains, scaling: Scaling, fdr: float | None, signed: bool) -> Entries:
    """The edges, in the user's units."""
    watched = chains.watched
    averaged = chains.averaged
    probability = as_matrix(watched["probability"].mean)
    positive = as_matrix(averaged["positive"])
    lower, upper = _precision_interval(chains)
    partial_lower, partial_upper = _partial_interval(chains)
    columns = {
        "partial_correlation": as_matrix(averaged["partial_correlation"]),
        "lower": scaling.precision(lower),
        "upper": scaling.precision(upper),
        "probability_positive": positive,
        "mcse": as_matrix(watched["probability"].mcse),
        "rhat": as_matrix(watched["precision"].rhat),
        "ess": as_matrix(watched["precision"].ess),
        "settled": as_matrix(is_settled(watched, "probability", "precision")) == 1,
        "partial_lower": partial_lower,
        "partial_upper": partial_upper,
    }
    precision = scaling.precision(as_matrix(watched["precision"].mean, watched["diagonal"].mean))
    selected = select_edges(np.maximum(positive, probability - positive) if signed else probability, fdr)
    return Entries(precision, selected, probability, columns)


def stored_partials(chains: Chains) -> np.ndarray:
    """The packed partial correlations of the stored draws, (draws, ...)."""
    draws = _stored(chains)
    return np.stack([pack(partial_correlations(draw)).astype(draws.dtype) for draw in draws])


def interval_of(draws: np.ndarray) -> Interval:
    """95% intervals from packed ``draws``, which are overwritten. Few draws make them noisy, but not narrow."""
    method: Literal["linear", "weibull"] = "linear" if len(draws) >= QUANTILE_DRAWS else "weibull"
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0, overwrite_input=True, method=method)
    return as_matrix(lower), as_matrix(upper)


def _stored(chains: Chains) -> np.ndarray:
    """The matrices whose entries are the edges, (draws, ..., p, p)."""
    draws = chains.kept.get("sparse", chains.kept["omega"])
    return draws.reshape(-1, *draws.shape[2:])


def _precision_interval(chains: Chains) -> Interval:
    if len(_stored(chains)) >= QUANTILE_DRAWS:
        return interval_of(pack(_stored(chains)))
    moments = chains.watched["precision"]
    lower, upper = interval_of_moments(moments.mean, moments.variance + moments.mean**2, chains.averaged["zero"])
    return as_matrix(lower), as_matrix(upper)


def _partial_interval(chains: Chains) -> Interval:
    averaged = chains.averaged
    if len(_stored(chains)) >= QUANTILE_DRAWS or "partial_square" not in averaged:
        return interval_of(stored_partials(chains))
    lower, upper = interval_of_moments(averaged["partial_correlation"], averaged["partial_square"], averaged["zero"])
    return as_matrix(lower.clip(-1, 1)), as_matrix(upper.clip(-1, 1))


def interval_of_moments(first: np.ndarray, second: np.ndarray, zero: np.ndarray) -> Interval:
    """95% intervals of quantities that are zero with that probability and else normal, from all draws' moments."""
    # The floors below are too small for single precision.
    zero = zero.astype(float)
    rest = np.maximum(1 - zero, 1e-12)
    mean = first / rest
    spread = np.sqrt(np.maximum(second / rest - mean**2, 1e-300))
    negative = rest * ndtr(-mean / spread)

    def quantile(level: float) -> np.ndarray:
        value = mean + spread * ndtri(np.clip(np.where(level < negative, level, level - zero) / rest, 1e-9, 1 - 1e-9))
        return np.where((negative <= level) & (level <= negative + zero), 0, value)

    return quantile(0.025), quantile(0.975)


def describe(dataset: Dataset, name: str, index: tuple[int, ...]) -> str:
    """An entry of a watched quantity, in the user's labels."""
    names = dataset.names
    if part := _describe_part(dataset, name, index):
        return part
    if name == "probability_differs":
        first, second = (dataset.group_names[ends[index[0]]] for ends in np.triu_indices(len(dataset.group_names), 1))
        other = names[(index[1] + 1 + index[2]) % len(names)]
        return f"whether the edge {names[index[1]]} - {other} differs between {first} and {second}"
    group = f" in {dataset.group_names[index[0]]}" if dataset.group_names and index else ""
    if name in ("probability", "precision", "probability_together"):
        node, offset = index[-2:]
        other = names[(node + 1 + offset) % len(names)]
        if name == "probability_together":
            return f"whether {names[node]} and {other} share a cluster"
        what = "probability" if name == "probability" else "strength"
        return f"the {what} of the edge {names[node]} - {other}{group}"
    if name == "probability_effect":
        return f"the probability that {dataset.effect_names[index[0]]} acts on {names[index[1]]}"
    if name == "effect_size":
        return f"the size of the effects on {names[index[0]]}"
    if name in ("diagonal", "mean", "node_rate", "diagonal_rate") and index:
        return f"the {'precision' if name == 'diagonal' else name.replace('_', ' ')} of {names[index[-1]]}{group}"
    return f"the {name.replace('_', ' ')}"


def _describe_part(dataset: Dataset, name: str, index: tuple[int, ...]) -> str | None:
    """An entry of a part of structured rows, whose name ends in the number of its group if there are groups."""
    names = dataset.names
    group = ""
    kind, _, number = name.rpartition("_")
    if number.isdigit():
        name = kind
        group = f" in {dataset.group_names[int(number)]}"
    if name == "probability_lag":
        return f"the probability that {names[index[1]]} acts on {names[index[2]]} at lag {index[0] + 1}{group}"
    if name == "probability_between":
        other = names[(index[0] + 1 + index[1]) % len(names)]
        return f"the probability of the edge {names[index[0]]} - {other} between people{group}"
    if name == "adjustment":
        return f"the effect of {dataset.covariate_names[index[0]]} on {names[index[1]]}{group}"
    return f"the weight of the tails{group}" if name == "tail_weight" else None
