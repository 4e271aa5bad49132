"""Tables of one network whose rows are not plain: with outliers, covariates, people, time or hidden factors."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.signal import butter, filtfilt, lfilter

PEOPLE = 20


def network(rng: np.random.Generator, p: int, design: str = "random") -> np.ndarray:
    """A precision matrix of about 1.5 edges a node; "hubs" and "cluster" add two stars or a clique to fewer."""
    present = rng.random((p, p)) < (3 if design == "random" else 1) / p
    pairs = np.triu(present * rng.choice([-1, 1], (p, p)) * rng.uniform(0.2, 0.5, (p, p)), 1)
    pairs += pairs.T
    if design == "cluster":
        size = min(p // 3, 12)
        pairs[:size, :size] = 0
    omega = pairs + (0.2 - np.linalg.eigvalsh(pairs)[0]) * np.eye(p)
    if design == "cluster":
        omega[:size, :size] += 0.3 * (size * np.eye(size) - 1)
    if design == "hubs":
        # Each of a third of the variables is a multiple of its hub, plus what it was.
        slopes = np.zeros((p, p))
        for hub in (0, p // 2):
            slopes[hub + 1 : hub + 1 + p // 3, hub] = rng.uniform(0.4, 0.8, p // 3)
        is_leaf = slopes.sum(1) > 0
        omega = np.where(is_leaf[:, None] | is_leaf, np.diag(np.diag(omega)), omega)
        omega = (np.eye(p) - slopes).T @ omega @ (np.eye(p) - slopes)
    return omega


def plain_rows(rng: np.random.Generator, omega: np.ndarray, n: int) -> pd.DataFrame:
    """Independent normal rows, in columns named v1, v2 and so on."""
    rows = rng.multivariate_normal(np.zeros(len(omega)), np.linalg.inv(omega), n, method="cholesky")
    return pd.DataFrame(rows, columns=[f"v{j + 1}" for j in range(len(omega))])


def study_table(seed: int, p: int, n: int) -> tuple[np.random.Generator, np.ndarray, pd.DataFrame]:
    """A study's generator, which of the pairs are edges, and the clean rows."""
    rng = np.random.default_rng([seed, p])
    omega = network(rng, p)
    return rng, omega[np.triu_indices(p, 1)] != 0, plain_rows(rng, omega, n)


def heavy_tails(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """Student's t rows with three degrees of freedom."""
    return table / np.sqrt(rng.chisquare(3, (len(table), 1)) / 3)


def wild_rows(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """One row in a hundred is noise, eight times as wide as its column."""
    wild = rng.choice(len(table), max(len(table) // 100, 1), replace=False)
    spoiled = table.copy()
    spoiled.iloc[wild] = 8 * table.std().to_numpy() * rng.standard_normal((len(wild), table.shape[1]))
    return spoiled


def time_series(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """Each row adds 0.7 times the row above it."""
    return pd.DataFrame(lfilter([1], [1, -0.7], table, axis=0), columns=table.columns)


def band_passed(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """A Butterworth filter leaves 18% of the frequencies, as in a scan, and 2% of noise is added."""
    series = filtfilt(*butter(2, [0.02, 0.2], "bandpass"), table, axis=0)
    return pd.DataFrame(series + 0.02 * table.std().to_numpy() * rng.normal(size=table.shape), columns=table.columns)


def smoothed(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """Each row is the average of the last four."""
    return pd.DataFrame(lfilter(np.ones(4) / 4, [1], table, axis=0), columns=table.columns)


def people(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """Twenty people, named in the column ``person``, who differ as much as their rows do."""
    person = np.arange(len(table)) * PEOPLE // len(table)
    levels = rng.standard_normal((PEOPLE, table.shape[1])) * table.std().to_numpy()
    return (table + levels[person]).assign(person=person + 1)


def factors(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """Three hidden causes of all columns."""
    return table + 0.8 * rng.standard_normal((len(table), 3)) @ rng.standard_normal((3, table.shape[1]))


def hidden_batches(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """The second half of the rows is shifted, and nothing says so."""
    return table + np.outer(np.arange(len(table)) > len(table) // 2, 1.5 * rng.standard_normal(table.shape[1]))


def covariates(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """An ``age`` and a ``site`` that move all columns."""
    age, site = rng.normal(50, 10, len(table)), rng.integers(0, 3, len(table))
    shift = (
        np.outer(age - 50, 0.08 * rng.standard_normal(table.shape[1])) + rng.standard_normal((3, table.shape[1]))[site]
    )
    return (table + shift).assign(age=age, site=np.array(["north", "south", "west"])[site])


def all_at_once(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """Factors, wild rows and covariates."""
    return covariates(rng, wild_rows(rng, factors(rng, table)))


KINDS: dict[str, Callable[[np.random.Generator, pd.DataFrame], pd.DataFrame]] = {
    kind.__name__.replace("_", " "): kind
    for kind in (heavy_tails, wild_rows, time_series, people, factors, hidden_batches, covariates, all_at_once)
}


def log_amounts(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """Columns of variance 1, whose typical amounts differ as those of taxa do."""
    return table / table.std() + rng.normal(0, 1.5, table.shape[1])


def shares(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """Amounts that are divided by their row's total."""
    amounts = np.exp(log_amounts(rng, table))
    return amounts.div(amounts.sum(axis=1), axis=0)


def reads(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """About 10,000 reads a row, drawn from the shares."""
    depths = rng.poisson(10_000 * rng.lognormal(0, 0.3, len(table)))
    return pd.DataFrame(rng.multinomial(depths, shares(rng, table)), columns=table.columns)


def diluted(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """Amounts that are multiplied by an unknown number for each row, which varies as much as they do."""
    return np.exp(log_amounts(rng, table)).mul(rng.lognormal(0, 1, len(table)), axis=0)


def under_limits(rng: np.random.Generator, table: pd.DataFrame) -> pd.DataFrame:
    """Amounts of which the lowest 30% of each column are recorded as zero."""
    amounts = np.exp(log_amounts(rng, table))
    return amounts.where(amounts > amounts.quantile(0.3), 0)
