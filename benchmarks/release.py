"""The slow paths beside another version: python -m benchmarks.release CHECKOUT [--data FOLDER] [--only TEXT]

CHECKOUT is a folder with that version's source, as `git worktree add` makes it. The versions take turns, each in a
new process on two cores, but the script on one. "wall s" includes compilation, and "CPU s" does not.
"""

import argparse
import json
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import command, fits, readme, tables
from benchmarks.scale import chain_table
from benchmarks.tables import Table
from benchmarks.timing import Row, markdown_table

_HERE = Path(__file__).resolve().parents[1]
_SETTINGS = {"JAX_ENABLE_X64": "1", "JAX_ENABLE_COMPILATION_CACHE": "0", "JAX_NUM_CPU_DEVICES": "2"}
SCRIPT_RUNS = 3


@contextmanager
def _as_version(checkout: Path) -> Iterator[None]:
    """Work in a folder where a new process finds that version's library, and these benchmarks."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        Path("benchmarks").symlink_to(_HERE / "benchmarks")
        for package in ("graphmodels", "samplers", "inference"):
            Path(package).symlink_to(checkout / package)
        yield


def _fit(make: Callable[[], Table], **options: Any) -> Row:
    data, given = fits.arguments_of(make())
    Path("fit.pickle").write_bytes(pickle.dumps((data, given | options)))
    call = [sys.executable, "-m", "benchmarks.timed_fit", "fit.pickle"]
    return json.loads(subprocess.run(call, env=os.environ | _SETTINGS, check=True, stdout=subprocess.PIPE).stdout)


def _script() -> Row:
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    runs = [readme.run_ours("script", tables.network(100, 300).y, seed, 1.0) for seed in range(SCRIPT_RUNS)]
    os.sched_setaffinity(0, cores)
    return {"CPU s": np.median([run.seconds for run in runs]), "compile s": np.median([r.compilation for r in runs])}


CASES: dict[str, Callable[[], Row]] = {
    "README script": _script,
    "the command on ordinal items, wenchuan": command.ordinal_items,
    "counts, p = 100": partial(_fit, partial(tables.neurons, 100, counts=True)),
    "spike-and-slab map, p = 1000": partial(_fit, partial(tables.network, 1000), method="map"),
    "graphical lasso map, p = 1000": partial(
        _fit, partial(tables.network, 1000), model="bayesian-glasso", method="map"
    ),
    "clusters map, p = 500": partial(_fit, partial(tables.network, 500), clusters=3),
    "chain map, star": partial(_fit, partial(chain_table, "star")),
    "low-rank map, p = 500": partial(_fit, partial(tables.network, 500), model="sparse-low-rank", method="map"),
    "joint map, p = 500": partial(_fit, partial(tables.three_groups, 500), method="map"),
    "1000 chain replicates, AR(1)": partial(_fit, partial(chain_table, "ar1"), bootstrap=1000),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--data", type=Path, help="the folder of real tables, which are left out without it")
    parser.add_argument("--only", nargs="+", default=[""], help="run the cases whose name holds one of these texts")
    arguments = parser.parse_args()
    if not (arguments.checkout / "inference").is_dir():
        parser.error(f"{arguments.checkout} holds no source of graphmodels.")
    if arguments.data:
        os.environ[tables.FOLDER_VARIABLE] = str(arguments.data.resolve())
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    versions = {"other": arguments.checkout.resolve(), "this": _HERE}
    rows = []
    for name, case in CASES.items():
        is_wanted = any(text in name for text in arguments.only) and (arguments.data or "wenchuan" not in name)
        for version, checkout in versions.items() if is_wanted else ():
            with _as_version(checkout):
                rows.append({"case": name, "version": version} | case())
            print(rows[-1], file=sys.stderr, flush=True)
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
