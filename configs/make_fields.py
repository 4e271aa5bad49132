"""Write the simulated files of docs/recipes.md into configs/fields: python configs/make_fields.py

Each holds variables whose network is a ring, in the form that one field's programs write.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from make_data import RING, P, precision_of, rows

FOLDER = Path(__file__).parent / "fields"
SAMPLES = 200
GENERA = 40
ANSWERS = np.array(["Never", "Rarely", "Sometimes", "Often", "Always"])
NAMES = [f"S{row + 1}" for row in range(SAMPLES)]


def ring(rng: np.random.Generator, prefix: str) -> pd.DataFrame:
    return rows(rng, precision_of(RING), SAMPLES, prefix).set_axis(NAMES)


def tabs(table: pd.DataFrame, corner: str) -> str:
    return table.rename_axis(corner).to_csv(sep="\t", lineterminator="\n")


def microbiome(rng: np.random.Generator) -> dict[str, str]:
    """Each sample is dominated by one of twenty rare taxa, so its total is a good measure of its depth."""
    site = rng.integers(2, size=(SAMPLES, 1))
    depth = rng.normal(4, 0.5, (SAMPLES, 1))
    counts = np.exp(depth + 0.4 * ring(rng, "ASV") + site * rng.normal(0, 0.5, P)).apply(rng.poisson)
    for j in range(20):
        counts[f"ASV{P + j + 1}"] = (np.arange(SAMPLES) % 20 == j) * rng.poisson(100 * np.exp(depth[:, 0]))
    lineages = [f"k__Bacteria; p__Phylum{j // 4 + 1}; g__Genus{j + 1}" for j in range(counts.shape[1])]
    metadata = pd.DataFrame({"site": ["categorical", *np.array(["gut", "skin"])[site[:, 0]]]}, ["#q2:types", *NAMES])
    table = "# Constructed from biom file\n" + tabs(counts.T.assign(taxonomy=lineages), "#OTU ID")
    return {"feature-table.tsv": table, "metadata.tsv": tabs(metadata, "sample-id")}


def profiles(rng: np.random.Generator) -> str:
    """Log-ratios need many parts, so this ring is longer."""
    steps = np.roll(np.eye(GENERA), 1, axis=0)
    logs = rng.multivariate_normal(
        np.zeros(GENERA), np.linalg.inv(np.eye(GENERA) - 0.4 * (steps + steps.T)), SAMPLES, method="cholesky"
    )
    amounts = pd.DataFrame(
        np.exp(0.5 * logs), NAMES, [f"k__Bacteria|p__Phylum1|g__Genus{j + 1}" for j in range(GENERA)]
    )
    shares = 100 * amounts.div(amounts.sum(axis=1), axis=0)
    shares.insert(0, "k__Bacteria|p__Phylum1", 100.0)
    shares.insert(0, "k__Bacteria", 100.0)
    return "#mpa_vJan21\n" + tabs(shares.T.round(2), "clade_name")


def expression(rng: np.random.Generator) -> dict[str, str]:
    """Eight more genes hardly vary."""
    logs = ring(rng, "gene").assign(**{f"gene{P + j + 1}": rng.normal(0, 0.1, SAMPLES) for j in range(8)})
    counts = np.exp(6 + 0.5 * logs).apply(rng.poisson).T
    starts = 5000 * np.arange(1, len(counts) + 1)
    loci = pd.DataFrame(
        {"Chr": "chr1", "Start": starts, "End": starts + 1499, "Strand": "+", "Length": 1500}, counts.index
    )
    batch = np.arange(SAMPLES) % 2
    arrays = (8 + logs + batch[:, None] * rng.normal(0, 1, logs.shape[1]) * logs.std().to_numpy()).T.round(2)
    described = "\t".join(["!Sample_characteristics_ch1", *(f"batch: {'AB'[own]}" for own in batch)])
    series = f"!Series_title\tSimulated\n{described}\n!series_matrix_table_begin\n{tabs(arrays, 'ID_REF')}"
    return {
        "featurecounts.txt": "# Program:featureCounts\n" + tabs(loci.join(counts), "Geneid"),
        "series_matrix.txt": series + "!series_matrix_table_end\n",
    }


def surveys(rng: np.random.Generator) -> dict[str, str]:
    levels = ring(rng, "Q").apply(np.digitize, bins=[-1.5, -0.5, 0.5, 1.5])
    is_skipped = np.zeros(levels.shape, bool)
    is_skipped[::25, 2] = True
    words = levels.map(ANSWERS.__getitem__).mask(is_skipped, "Prefer not to say")
    words.insert(0, "Progress", 100)
    headers = [["Progress", *(f"Question {j + 1}" for j in range(P))], [f'{{"ImportId":"{name}"}}' for name in words]]
    words = pd.concat([pd.DataFrame(headers, ["Response ID", '{"ImportId":"_recordId"}'], words.columns), words])
    coded = (levels + 1).mask(is_skipped, 99).assign(survey_complete=2).set_axis(range(1, SAMPLES + 1))
    return {
        "qualtrics.csv": words.rename_axis("ResponseId").to_csv(lineterminator="\n"),
        "redcap.csv": coded.rename_axis("record_id").to_csv(lineterminator="\n"),
    }


def regions(rng: np.random.Generator) -> str:
    series = ring(rng, "region").ewm(alpha=0.4, adjust=False).mean()
    motion = rng.normal(size=SAMPLES)
    return series.add(0.5 * motion, axis=0).assign(motion=motion).round(3).to_csv(index=False, lineterminator="\n")


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    files = microbiome(rng) | expression(rng) | surveys(rng)
    for name, text in (files | {"metaphlan.tsv": profiles(rng), "regions.csv": regions(rng)}).items():
        (FOLDER / name).write_text(text, encoding="utf-8", newline="\n")
