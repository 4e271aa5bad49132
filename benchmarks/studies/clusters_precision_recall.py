"""Precision and recall on affiliation graphs, for n/p from ½ to 10 (Ambroise, Chiquet and Matias, Figure 2)."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.metrics import adjusted_rand_score, average_precision_score, precision_recall_curve

import inference
from benchmarks.cases.clusters import path_scores
from benchmarks.studies.repeats import repeat, study_parser, summary
from benchmarks.timing import markdown_table
from graphmodels.simulate.clusters import affiliation
from inference.correlations import partial_correlations

P, RATIOS, RECALLS = 200, (0.5, 2, 3, 6, 10), np.linspace(0.01, 0.99, 50)


def one_sample(seed: int, n: int) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """Scores, and each method's precision at ``RECALLS``."""
    y, cluster, truth = affiliation(seed, n, P)
    frame, pairs = pd.DataFrame(y).add_prefix("x"), np.triu_indices(P, 1)
    fits = {
        "lasso": inference.fit(frame, clusters=1),
        "hidden clusters": inference.fit(frame, clusters=3),
        "known clusters": inference.fit(
            frame, known_clusters=pd.DataFrame({"node": frame.columns, "cluster": cluster})
        ),
    }
    ranks = {name: fit.edges["entry_penalty"].to_numpy() for name, fit in fits.items()}
    if n > P:
        ranks["inverse"] = np.abs(partial_correlations(np.linalg.inv(np.cov(y.T))))[pairs]
    scores, curves, ours = {"inverse": np.nan}, {}, fits["hidden clusters"]
    for name, rank in ranks.items():
        precision, recall, _ = precision_recall_curve(truth[pairs] != 0, rank)
        scores[name] = average_precision_score(truth[pairs] != 0, rank)
        # The last point takes every pair, and is on no path.
        curves[name] = np.interp(RECALLS, recall[:0:-1], precision[:0:-1], right=np.nan)
    # Differences within a sample have far smaller standard errors than the scores themselves.
    scores["hidden − lasso"] = scores["hidden clusters"] - scores["lasso"]
    scores["known − hidden"] = scores["known clusters"] - scores["hidden clusters"]
    scores |= {name: value for name, value in path_scores(ours, truth).items() if "F1" in name}
    scores["ARI"] = adjusted_rand_score(cluster, ours.nodes["cluster"])
    return scores | {"auto finds 3": inference.fit(frame, clusters="auto").run["diagnostics"]["clusters"] == 3}, curves


def main() -> None:
    parser = study_parser(__doc__, repeats=20)
    parser.add_argument("--figure", type=Path, help="where to save the curves")
    arguments, rows, figure = parser.parse_args(), [], Figure((12, 2.8), layout="constrained")
    for ratio, ax in zip(RATIOS, figure.subplots(1, len(RATIOS), sharex=True, sharey=True)):
        scores, curves = zip(
            *repeat(partial(one_sample, n=int(ratio * P)), range(arguments.repeats), arguments.scheduler)
        )
        rows.append({"n/p": ratio} | summary(pd.DataFrame(scores)))
        for name in curves[0]:
            ax.plot(RECALLS, np.mean([curve[name] for curve in curves], axis=0), label=name)
        ax.set(title=f"n/p = {ratio}", xlabel="recall")
    figure.axes[0].set_ylabel("precision")
    figure.axes[-1].legend(frameon=False)
    if arguments.figure:
        figure.savefig(arguments.figure, dpi=90)
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
