"""Time one side of one workload in this process, and print the result as JSON.

    python measure.py WORKLOAD SIDE ROWS CALLS

The clock runs from building the design to standard errors as NumPy arrays, with imports done and
the data in memory in the side's own kind of frame.
"""

import importlib
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from workloads import all_workloads

IMPORTS = {
    "jaxsurvey": ["jaxsurvey"],
    "svy": ["svy", "polars"],
    "delicatessen": ["delicatessen"],
}
ENOUGH_SECONDS = 5


def peak_bytes(who=resource.RUSAGE_SELF):
    return resource.getrusage(who).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def in_python(workload, side, rows, calls):
    """The first call, then the median of warm calls, each on new data."""
    for module in IMPORTS[side]:
        importlib.import_module(module)
    run = workload.run if side == "jaxsurvey" else workload.peers[side]
    seconds, found, deadline = [], {}, time.perf_counter() + ENOUGH_SECONDS
    while len(seconds) < calls and (len(seconds) < 2 or time.perf_counter() < deadline):
        data = workload.make(rows, len(seconds))
        frame = int(data.memory_usage().sum()) if isinstance(data, pd.DataFrame) else 0
        if side == "svy":
            data = sys.modules["polars"].from_pandas(data)
        began = time.perf_counter()
        se = np.asarray(run(data))
        seconds.append(time.perf_counter() - began)
        found = found or {"se": se.ravel().tolist(), "peak": peak_bytes(), "frame": frame}
        del data
    return found | {"first": seconds[0], "warm": float(np.median(seconds[1:] or np.nan))}


def in_r(workload, rows):
    """One call, since R compiles nothing."""
    with tempfile.TemporaryDirectory() as folder:
        for name, column in workload.make(rows, 0).items():
            numbers = column if column.dtype.kind in "iuf" else column.factorize()[0]
            np.asarray(numbers, dtype=np.float64).tofile(Path(folder, name))
        command = ["Rscript", Path(__file__).with_name("peers.R"), workload.peers["R"], folder]
        printed = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    seconds, *se = map(float, printed.split())
    return {
        "se": se,
        "peak": peak_bytes(resource.RUSAGE_CHILDREN),
        "first": seconds,
        "warm": seconds,
    }


if __name__ == "__main__":
    name, side, rows, calls = *sys.argv[1:3], *map(int, sys.argv[3:])
    workload = all_workloads()[name]
    print(
        json.dumps(in_r(workload, rows) if side == "R" else in_python(workload, side, rows, calls))
    )
