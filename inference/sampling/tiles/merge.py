"""From the summaries of all tiles to one estimate, which lists the pairs that were weighed."""

from dataclasses import replace

import numpy as np

from inference.dataset import Dataset
from inference.errors import listing
from inference.estimate import NORMAL_QUANTILE, Entries, Estimate, RowParts
from inference.graphs.selection import select
from inference.sampling.run.verdict import is_settled, verdict
from inference.sampling.summaries.edges import interval_of_moments
from inference.sampling.tiles.chains import Job, Summary
from inference.sampling.tiles.cut import Tile
from inference.sampling.tiles.learn import Learned
from inference.sampling.tiles.screen import Screened
from inference.sampling.tiles.unweighed import Unweighed, unweighed_edges

# Two tiles disagree on a pair if its probabilities are this far apart, beyond three Monte Carlo errors.
LARGEST_GAP = 0.2


def merged(
    found: Summary,
    tiles: list[Tile],
    crowded: list[int],
    screened: Screened,
    dataset: Dataset,
    job: Job,
    learned: Learned,
) -> Estimate:
    """``crowded`` are the nodes whose candidates did not all fit into their tile."""
    p = dataset.p
    cores = screened.order[found.cores]
    by_column = np.argsort(cores)
    ends = np.sort(screened.order[found.ends], axis=0)
    scale = found.averaged["scale"][by_column]
    pairs, edges = _edges(found, ends, scale, job)
    estimate = Estimate(edges, pairs=pairs)
    estimate.nodes["precision"] = found.watched["diagonal"].mean[by_column] / scale**2
    # Each tile measures a composition's means and effects from the average of its own nodes, so they cannot be joined.
    has_baseline = dataset.compositions is None or len(tiles) == 1
    if "mean" in found.watched and has_baseline:
        estimate.nodes["mean"] = found.watched["mean"].mean[by_column] * scale + found.averaged["center"][by_column]
    sizes = np.array([len(tile.nodes) for tile in tiles])
    tile_of = np.repeat(np.arange(len(tiles)), [tile.core for tile in tiles])[by_column]
    fits = np.ones(p, bool)
    fits[screened.order[crowded]] = False
    fits[screened.order[screened.is_cut_short]] = False
    fits |= sizes[tile_of] == p
    estimate.nodes |= {"tile": tile_of + 1, "tile_size": sizes[tile_of], "neighbourhood_fits": fits}
    parts = _parts(found, by_column, scale, screened, dataset)
    estimate.parts = [parts if has_baseline else replace(parts, adjustment=None, levels=None)]
    if dataset.unknown.any():
        filled = np.zeros((p, dataset.n))
        filled[dataset.unknown.T[cores]] = found.averaged["filled"]
        estimate.filled = filled[by_column].T

    def describe(name: str, index: tuple[int, ...]) -> str:
        if name in ("probability", "precision"):
            first, second = (dataset.names[end] for end in ends[:, index[-1]])
            return f"the {'probability' if name == 'probability' else 'strength'} of the edge {first} - {second}"
        if name == "tail_weight":
            return "the weight of the tails"
        what = "precision" if name == "diagonal" else name.replace("_", " ")
        return f"the {what} of {dataset.names[cores[index[-1]]]}"

    draws = found.counts["draws"]
    diverged = int(found.counts["diverged"].sum())
    judged = verdict(found.watched, int(draws.max()), diverged, describe, edges.columns["settled"])
    estimate.diagnostics, estimate.warnings = judged
    weighed = pairs.shape[1]
    rest = unweighed_edges(screened.z_scores, weighed, p)
    estimate.diagnostics |= {
        "chains": job.length.chains,
        "warmup": job.length.warmup,
        "draws": int(draws.min()),
        "most_draws": int(draws.max()),
        "tiles": len(tiles),
        "extended_tiles": int((draws > job.length.draws).sum()),
        "edge_probability": job.shared.edge_probability,
        "slab_precision": job.shared.slab_precision,
        "prior_rounds": learned.rounds,
        "weighed_pairs": weighed,
        "unweighed_edges": None if rest is None else rest._asdict(),
        "unfitted_nodes": int((~fits).sum()),
    }
    if learned.drifts:
        estimate.diagnostics["converged"] = False
        estimate.warnings.append(
            f"The share of edges or their width was still changing after {learned.rounds} rounds of learning, so the "
            "probabilities may be too low or too high. This happens in dense networks of weak edges. Use --method mcmc "
            "on fewer variables, or fix both with --set edge_probability and --set slab_precision."
        )
    estimate.notes.append(_approximation(len(tiles), weighed, p, rest))
    if job.options.lag and len(tiles) > 1:
        estimate.notes.append("Each variable was regressed on the earlier rows of its own tile, and of no other.")
    if disputed := int(edges.columns["tiles_disagree"].sum()):
        estimate.warnings.append(
            f"For {disputed:,} of the {weighed:,} pairs, the tiles of the two ends give probabilities that are over "
            f"{LARGEST_GAP} apart. Each has their mean, and is marked in the column tiles_disagree of edges.csv."
        )
    if names := [name for name, own in zip(dataset.names, fits) if not own]:
        estimate.warnings.append(
            f"The neighbourhood of {listing(names, 10)} did not fit into a tile, so some of their edges may be missing "
            "or false. The column neighbourhood_fits of nodes.csv marks them. "
            "A larger --set largest_tile may help."
        )
    return estimate


def _approximation(tiles: int, weighed: int, p: int, rest: Unweighed | None) -> str:
    others = p * (p - 1) // 2 - weighed
    text = f"This is an approximation of the posterior, from {tiles:,} {'tile' if tiles == 1 else 'tiles'}."
    if not others:
        return f"{text} Every pair was weighed."
    text += f" edges.csv lists the {weighed:,} pairs that were weighed."
    if rest is None:
        return f"{text} Too few edges are clear to estimate how many lie among the other {others:,}."
    return (
        f"{text} Judged by the edges that were seen, about {rest.edges:,} faint ones ({rest.lower:,} to "
        f"{rest.upper:,}) lie among the other {others:,}. That estimate is rough."
    )


def _edges(found: Summary, ends: np.ndarray, scale: np.ndarray, job: Job) -> tuple[np.ndarray, Entries]:
    """The pairs (2, m) in the table's order, and their edges.

    A pair that the tiles of both its ends have weighed gets the mean of their estimates, and the worse diagnostics.
    """
    codes, pair, counts = np.unique(ends[0] * len(scale) + ends[1], return_inverse=True, return_counts=True)
    pairs = np.array(np.divmod(codes, len(scale)))
    units = scale[pairs[0]] * scale[pairs[1]]

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(pair, values) / counts

    def extreme(choose: np.ufunc, values: np.ndarray) -> np.ndarray:
        chosen = np.full(len(codes), np.nan)
        choose.at(chosen, pair, values)
        return chosen

    moments = found.watched["precision"]
    probability = mean(found.watched["probability"].mean)
    positive = mean(found.averaged["positive"])
    zero = mean(found.averaged["zero"])
    # A node of the rim lacks some neighbours, so its diagonal entry is too small. Its own tile has the right one.
    own_diagonal = found.watched["diagonal"].mean[np.argsort(found.cores)]
    correction = found.averaged["far_diagonal"] / own_diagonal[found.ends[1]]
    partial = mean(found.averaged["partial_correlation"] * np.sqrt(correction)).clip(-1, 1)
    first = mean(moments.mean)
    second = mean(moments.variance + moments.mean**2)
    lower, upper = interval_of_moments(first, second, zero)
    partial_square = mean(found.averaged["partial_square"] * correction)
    partial_lower, partial_upper = interval_of_moments(partial, partial_square, zero)
    error = np.sqrt(mean(found.watched["probability"].mcse ** 2) / counts)
    gap = 2 * (extreme(np.fmax, found.watched["probability"].mean) - probability)
    # The error of a difference is twice that of the mean.
    is_disputed = gap - 3 * 2 * error > LARGEST_GAP
    columns = {
        "partial_correlation": partial,
        "lower": lower / units,
        "upper": upper / units,
        "probability_positive": positive,
        "mcse": error,
        "rhat": extreme(np.fmax, moments.rhat),
        "ess": extreme(np.fmin, moments.ess),
        "settled": mean(is_settled(found.watched, "probability", "precision")) == 1,
        "partial_lower": partial_lower.clip(-1, 1),
        "partial_upper": partial_upper.clip(-1, 1),
        "tiles_disagree": is_disputed,
    }
    score = np.maximum(positive, probability - positive) if job.settings.signed else probability
    return pairs, Entries(first / units, select(score, job.options.fdr), probability, columns)


def _parts(found: Summary, by_column: np.ndarray, scale: np.ndarray, screened: Screened, dataset: Dataset) -> RowParts:
    """A column's effects and levels are those of its own tile, and a row's weight is the mean over the tiles."""
    parts = RowParts(factors=screened.factors)
    if "weight" in found.averaged:
        parts.weight = found.averaged["weight"].mean(-1)
        parts.freedom = float(1 / found.watched["tail_weight"].mean.mean())
    if dataset.covariates is not None:
        effects = found.watched["adjustment"]
        margin = NORMAL_QUANTILE * np.sqrt(effects.variance)
        with_interval = np.stack([effects.mean, effects.mean - margin, effects.mean + margin])
        parts.adjustment = with_interval[..., by_column] * scale
    if "level" in found.averaged:
        parts.levels = found.averaged["level"][:, by_column] * scale
    return parts
