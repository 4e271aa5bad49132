"""Every model beside its peers: python -m benchmarks [PART ...] [--data FOLDER] [--review FOLDER] [--only TEXT]

Each case runs in a process of its own, with nothing compiled before, and on one core unless its name says two.
"""

import argparse
import json
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import jax

from benchmarks import tables
from benchmarks.timing import Row, markdown_table, matmul_rate

PARTS = (
    "readme",
    "scripts",
    "command",
    "sampling",
    "solvers",
    "fits",
    "scale",
    "tiles",
    "memory",
    "reading",
    "kills",
    "hints",
    "forks",
)
_SETTINGS = {"JAX_ENABLE_X64": "1", "JAX_ENABLE_COMPILATION_CACHE": "0", "OPENBLAS_NUM_THREADS": "1"}


def run_alone(part: str, name: str) -> list[Row]:
    """A case's rows, or the last line of its error."""
    cores = sorted(os.sched_getaffinity(0))[: 2 if "two cores" in name else 1]
    command = ["taskset", "-c", ",".join(map(str, cores)), sys.executable, "-m", "benchmarks", part, "--case", name]
    settings = os.environ | _SETTINGS | {"JAX_NUM_CPU_DEVICES": str(len(cores))}
    done = subprocess.run(command, env=settings, capture_output=True, text=True)
    if done.returncode:
        return [{"case": name, "failed": ([f"exit code {done.returncode}"] + done.stderr.strip().splitlines())[-1]}]
    return [{"case": name} | row for row in json.loads(done.stdout.splitlines()[-1])]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=", ".join(PARTS))
    parser.add_argument("--data", type=Path, help="the folder of real tables, which are left out without it")
    parser.add_argument("--review", type=Path, help="the folder of the review's tables, likewise")
    parser.add_argument("--only", nargs="+", default=[""], help="run the cases whose name holds one of these texts")
    parser.add_argument("--case", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"There is no part {min(unknown)!r}.")
    cases = {part: import_module(f"benchmarks.{part}").CASES for part in arguments.parts}
    if arguments.case:
        found = cases[arguments.parts[0]][arguments.case]()
        rows = found if isinstance(found, list) else [found]
        machine = {"matmul GFLOP/s": matmul_rate() / 1e9}
        print(json.dumps([row | machine for row in rows], default=lambda value: value.item()))
        return 0
    if arguments.data:
        os.environ[tables.FOLDER_VARIABLE] = str(arguments.data.resolve())
    if arguments.review:
        os.environ[tables.REVIEW_VARIABLE] = str(arguments.review.resolve())
    failed = False
    for part, known in cases.items():
        names = [name for name in known if any(text in name for text in arguments.only)]
        rows = []
        for name in names:
            lacks_data = not arguments.data and name.rpartition(", ")[2] in (*tables.REAL, "wenchuan")
            if not (lacks_data or (name.startswith("review") and not arguments.review)):
                for row in run_alone(part, name):
                    rows.append(row)
                    print(json.dumps(row, ensure_ascii=False), file=sys.stderr, flush=True)
        failed |= any("failed" in row for row in rows)
        if rows:
            print(f"## {part}, JAX {jax.__version__}\n\n{markdown_table(rows)}\n", flush=True)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
