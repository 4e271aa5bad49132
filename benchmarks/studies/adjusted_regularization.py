"""The simulation study of Vinci et al.'s supplement A.2: six priors on 50 variables and 500 rows.

Usage: python -m benchmarks.studies.adjusted_regularization [--repeats 20]
"""

from functools import partial

import numpy as np

import inference
from benchmarks.studies.repeats import repeat, study_parser
from benchmarks.timing import markdown_table
from graphmodels.simulate.adjusted import covariate_design
from inference import graphs

DELTA = 0.01
# Each model's settings, and the paper's AUC/VUS in per cent.
MODELS = {
    "g": ({"f": 0, "spike": "none"}, "99/86"),
    "f, g": ({"spike": "none"}, "99/100"),
    "g, η": ({"f": "constant"}, "97/84"),
    "f, g, η": ({}, "99/100"),
    "Bayesian glasso": ({"f": 0, "g": "constant", "spike": "none"}, "64/63"),
    "spike-and-slab": ({"f": 0, "g": "constant", "eta": "constant"}, "63/58"),
}


def scores(name: str, seed: int) -> tuple[float, float]:
    rows, precision, covariate = covariate_design(seed)
    slab = "laplace" if name == "Bayesian glasso" else "gaussian"
    options = {"slab": slab, "delta": DELTA, "chains": 2, "warmup": 300, "draws": 700, "seed": seed}
    result = inference.fit(
        rows, pair_covariate=covariate, set=MODELS[name][0] | {"keep": 4, "bins": "paper"}, **options
    )
    probability, truth = result.matrix("probability"), graphs.true_graph(precision, DELTA)
    return graphs.auc(probability, truth), graphs.vus(2 * result.matrix("probability_positive") - probability, truth)


def main() -> None:
    parser = study_parser(__doc__, repeats=20)
    arguments, table = parser.parse_args(), []
    for name, (_, paper) in MODELS.items():
        values = 100 * np.array(repeat(partial(scores, name), range(arguments.repeats), arguments.scheduler))
        means, errors = values.mean(0), values.std(0, ddof=1) / len(values) ** 0.5
        auc, vus = (f"{mean:.1f} ± {error:.1f}" for mean, error in zip(means, errors))
        table.append({"model": name, "AUC": auc, "VUS": vus, "paper": paper})
    print(markdown_table(table))


if __name__ == "__main__":
    main()
