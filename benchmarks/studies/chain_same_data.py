"""Our modes beside those of the authors' package mSSL, on the same data sets and under the same posterior.

FOLDER has the layout that benchmarks.cases.chain reads. Only its cases of 100 rows that mSSL finished are used.
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.studies.chain_simulations import fit
from benchmarks.timing import markdown_table
from graphmodels.simulate.chain import ChainSample

ROWS = 100
# At 100 rows the default rates of Ψ and Ω are the same.
SLAB, SPIKE = 1.0, 100.0
SHARES = expit(np.linspace(-20, 3, 2000))[:, None]


def log_mixture(entries: np.ndarray, b: int) -> float:
    """The log prior of the entries at the best share of the slab, which is Beta(1, b)."""
    slab = np.log(SHARES * SLAB) - SLAB * np.abs(entries)
    spike = np.log((1 - SHARES) * SPIKE) - SPIKE * np.abs(entries)
    totals = np.logaddexp(slab, spike).sum(1) + (b - 1) * np.log1p(-SHARES[:, 0])
    return float(totals.max())


def log_posterior(sample: ChainSample, psi: np.ndarray, omega: np.ndarray) -> float:
    """Up to a constant, at the narrowest spikes and with a flat prior on the diagonal."""
    x = sample.x - sample.x.mean(0)
    y = sample.y - sample.y.mean(0)
    residuals = y @ omega - x @ psi
    misfit = np.trace(np.linalg.solve(omega, residuals.T @ residuals))
    log_likelihood = (ROWS * np.linalg.slogdet(omega)[1] - misfit) / 2
    effects = (psi * x.std(0)[:, None]).ravel()
    pairs = omega[np.triu_indices(len(omega), 1)]
    return float(log_likelihood + log_mixture(effects, psi.size) + log_mixture(pairs, len(omega)))


def compare(case: Path, method: str, peer: dict[str, list]) -> dict[str, object]:
    y, x = (pd.read_csv(case / f"{name}.csv").to_numpy() for name in "YX")
    truth = (np.loadtxt(case / f"true_{name}.csv", delimiter=",") for name in ("psi", "omega"))
    sample = ChainSample(y, x, *truth)
    result = fit(sample, {}, method=method)
    psi = result.effects["effect"].to_numpy().reshape(sample.effects.shape)
    omega = np.nan_to_num(result.matrix("precision").to_numpy())
    np.fill_diagonal(omega, result.nodes["precision"])
    their_psi, their_omega = np.array(peer["psi"]), np.array(peer["omega"])
    return {
        "case": case.name,
        "method": method,
        "gain in log posterior": log_posterior(sample, psi, omega) - log_posterior(sample, their_psi, their_omega),
        "mSSL's residual": peer["omega_kkt_residual"],
        "Ω error": float(np.sum((omega - sample.precision) ** 2)),
        "mSSL's": float(np.sum((their_omega - sample.precision) ** 2)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    rows = []
    for path in sorted(parser.parse_args().folder.glob("*/peer.json")):
        peers = json.loads(path.read_text())
        for method, peer in ("map", peers["dpe"]), ("dcpe", peers["dcpe"]):
            if peers["settings"]["n"] == ROWS and peer["status"] == "ok":
                rows.append(compare(path.parent, method, peer))
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
