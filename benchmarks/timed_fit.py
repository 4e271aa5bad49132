"""One fit, timed, by whichever version of the library is found first: python -m benchmarks.timed_fit FIT.pickle

The file holds a table and the options of its fit. The figures are printed as JSON.
"""

import json
import pickle
import sys
import time
from pathlib import Path

import inference
from benchmarks.timing import measure


def main() -> None:
    data, options = pickle.loads(Path(sys.argv[1]).read_bytes())
    start = time.perf_counter()
    timing = measure(lambda: inference.fit(data, **options), repeats=0)
    wall = time.perf_counter() - start
    converged = "yes" if timing.result.diagnostics["converged"] else "no"
    print(
        json.dumps({"wall s": wall, "CPU s": timing.seconds, "compile s": timing.compilation, "converged": converged})
    )


if __name__ == "__main__":
    main()
