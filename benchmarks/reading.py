"""Reading a table of 30,000 taxa and cutting it to 100 columns, beside pandas' reading of the same file."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.timing import Row, whole_process

TAXA = 30_000
_WITH_PANDAS = """
import sys, pandas
pandas.read_csv(sys.argv[1], sep="\\t", index_col=0).var(axis={}, numeric_only=True).nlargest(100)
"""


def write_counts(path: Path, samples: int, taxa_in_rows: bool) -> None:
    """Sparse counts with a heavy tail, as BIOM's text or with a row for each sample."""
    rng = np.random.default_rng(0)
    rates = np.exp(rng.normal(-2, 2, TAXA))
    texts = np.arange(10_000).astype(str).astype(object)
    with path.open("w") as file:
        if taxa_in_rows:
            print("#OTU ID", *(f"S{row}" for row in range(samples)), "taxonomy", sep="\t", file=file)
        else:
            print("sample", *(f"OTU{j}" for j in range(TAXA)), sep="\t", file=file)
        for line in range(TAXA if taxa_in_rows else samples):
            own = np.full(samples, rates[line]) if taxa_in_rows else rates
            counts = "\t".join(texts[np.minimum(rng.poisson(own * rng.exponential(size=len(own))), 9999)])
            lineage = f"k__Bacteria; p__P{line % 9}; g__G{line % 700}"
            print(f"OTU{line}\t{counts}\t{lineage}" if taxa_in_rows else f"S{line}\t{counts}", file=file)


def reading(samples: int, taxa_in_rows: bool) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "counts.tsv"
        write_counts(path, samples, taxa_in_rows)
        options = ["--counts", "--offset", "total", "--min-prevalence", "0.2", "--most-variable", "100"]
        ours = whole_process([sys.executable, "-m", "inference.cli", "inspect", str(path), *options])
        peer = whole_process([sys.executable, "-c", _WITH_PANDAS.format(int(taxa_in_rows)), str(path)])
    return {"seconds": ours[0], "GB": ours[1], "pandas' seconds": peer[0], "pandas' GB": peer[1]}


CASES = {
    f"{samples} samples, taxa in {'rows' if in_rows else 'columns'}, two cores": partial(reading, samples, in_rows)
    for samples in (500, 5000)
    for in_rows in (True, False)
}
