"""The two simulations of Li, McCormick and Clark (2019): the two-group example, and the three-group study."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import inference
from benchmarks.cases.joint import stacked
from benchmarks.scores import count_edges, differential_edges, frobenius_error, kl_divergence
from benchmarks.studies.repeats import repeat, study_parser, summary
from benchmarks.timing import markdown_table
from graphmodels.simulate.joint import GroupedSample, three_group_power_law, two_group_ar1


def paper(rates: np.ndarray, **settings: Any) -> dict[str, Any]:
    """The paper's method: its prior, its ladder of spike rates, and its reading of the last mode."""
    common = {"prior": "paper", "ladder": list(1 / rates), "share": False, "lambda0": 1, "lambda1": 1}
    return {"standardize": False, "set": common | settings}


AR1_RATES, POWER_LAW_RATES = np.arange(2, 203, 10), np.arange(6, 52, 5)
# The paper's λ₂ = 0.1 for the plain lasso is per row, and a group has 150.
AIC = {"standardize": False, "set": {"form": "plain", "lambda2": 15}}
# The paper scores the entries of Ω, so the groups are compared by those.
OF_ENTRIES = {"set": {"compare": "precision"}}
METHODS: dict[str, dict[str, dict[str, Any]]] = {
    "two-groups": {
        "default": OF_ENTRIES,
        "DSS-FGL": paper(AR1_RATES, lambda2=1, ridge=0.01),
        "DSS-FGL, normalized prior": paper(AR1_RATES, lambda2=1, ridge=0.01, prior="normalized"),
        "SS-FGL": paper(AR1_RATES, lambda2=1, ridge=0.01, form="single"),
        "FGL by AIC": AIC,
    },
    "three-groups": {
        "default": OF_ENTRIES,
        "DSS-FGL": paper(POWER_LAW_RATES, lambda2=0.1),
        "DSS-GGL": paper(POWER_LAW_RATES, lambda2=0.1) | {"penalty": "group"},
        "FGL by AIC": AIC,
        "GGL by AIC": AIC | {"penalty": "group"},
    },
}


def scores(sample: GroupedSample, options: dict[str, Any]) -> dict[str, float]:
    frame = pd.DataFrame(sample.y).add_prefix("x").assign(group=sample.group)
    result = inference.fit(frame, group="group", **options)
    estimate, truth = stacked(result, "precision"), sample.precision
    edges = count_edges(stacked(result, "selected"), truth)
    differing = count_edges(differential_edges(estimate), differential_edges(truth))
    row = {"true": edges.true, "false": edges.false, "F1": edges.f1}
    row |= {"true differential": differing.true, "false differential": differing.false}
    row |= {"Frobenius": frobenius_error(estimate, truth), "KL": kl_divergence(estimate, truth)}
    return row | {"converged": result.run["diagnostics"]["converged"]}


def main() -> None:
    parser = study_parser(__doc__, repeats=20)
    parser.add_argument("study", choices=METHODS)
    parser.add_argument("--p", type=int, default=100)
    parser.add_argument("--methods", nargs="+", help="a part of the table's rows")
    arguments, rows = parser.parse_args(), []
    design = two_group_ar1 if arguments.study == "two-groups" else three_group_power_law
    for name in arguments.methods or METHODS[arguments.study]:
        options = METHODS[arguments.study][name]
        samples = (design(seed, p=arguments.p) for seed in range(arguments.repeats))
        table = pd.DataFrame(repeat(partial(scores, options=options), samples, arguments.scheduler))
        false_range = f"{table['false'].min()} to {table['false'].max()}"
        # A power-law truth now and then has a huge entry, whose error rules the mean.
        extras = {"range of false": false_range, "median Frobenius": table["Frobenius"].median()}
        rows.append({"method": name} | summary(table) | extras)
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
