"""Time the workloads beside their peers: python benchmarks/run.py [WORKLOAD ...]

Each side runs in a process of its own, with an empty cache folder. The standard errors must agree
before a time counts. Run it on a machine that is otherwise idle.
"""

import argparse
import importlib.util
import json
import os
import shutil
import statistics
import subprocess
import sys
import sysconfig
import tempfile
import time
from pathlib import Path

import numpy as np
import report
import targets
from workloads import all_workloads

HERE = Path(__file__).parent
PEERS = ("svy", "R", "delicatessen")
# svy and R stop raking early. delicatessen's sandwich has clusters but no strata.
AGREEMENT = {"svy": 1e-3, "R": 1e-3, "delicatessen": 0.02}
MAIN_JOB = [
    *("estimate", "health.dta", "--weights", "weight", "--strata", "stratum", "--clusters", "psu"),
    *("--impute", "bmi", "--using", "age,health", "--mean", "bmi", "--by", "health"),
]


def is_installed(peer):
    return bool(shutil.which("Rscript") if peer == "R" else importlib.util.find_spec(peer))


def with_cache(folder):
    """The environment, with the library's cache in this folder and JAX's own switched off."""
    return os.environ | {"JAXSURVEY_CACHE": str(folder), "JAX_ENABLE_COMPILATION_CACHE": "false"}


def measure(name, side, rows, cache, calls):
    print(f"{name}: {side} at {rows:,} rows", file=sys.stderr, flush=True)
    command = [sys.executable, HERE / "measure.py", name, side, str(rows), str(calls)]
    printed = subprocess.check_output(command, env=with_cache(cache), text=True)
    return json.loads(printed.splitlines()[-1]) | {"rows": rows}


def compare(workload, peers, cache, *, growth, calls):
    found = {"jaxsurvey": measure(workload.name, "jaxsurvey", workload.rows, cache, calls)}
    if "svy" in workload.peers:
        found["later"] = measure(workload.name, "jaxsurvey", workload.rows, cache, 1)
    ours = np.sort(found["jaxsurvey"]["se"])
    if not np.isfinite(ours).all():
        raise SystemExit(f"{workload.name}: a standard error is not finite.")
    for peer in (peer for peer in peers if peer in workload.peers):
        found[peer] = measure(workload.name, peer, workload.rows, cache, calls)
        found[peer]["gap"] = float(abs(np.sort(found[peer]["se"]) / ours - 1).max())
        if not found[peer]["gap"] <= AGREEMENT[peer]:
            raise SystemExit(f"{workload.name}: {peer} differs by {found[peer]['gap']:.2%}.")
    if growth and workload.grows:
        rows = workload.rows // 10 if workload.rows >= 100_000 else workload.rows * 10
        found["resized"] = measure(workload.name, "jaxsurvey", rows, cache, calls)
    return {side: {k: v for k, v in result.items() if k != "se"} for side, result in found.items()}


def start_times(folder):
    """The README's main job as a whole process, beside the imports that it cannot avoid."""

    def seconds(cache, *command):
        began = time.perf_counter()
        subprocess.run(command, cwd=folder, env=with_cache(cache), check=True, capture_output=True)
        return time.perf_counter() - began

    seconds(folder, sys.executable, HERE.resolve().parent / "examples" / "health_survey.py")
    imports = (sys.executable, "-c", "import jax, pandas")
    job = (shutil.which("jaxsurvey", path=sysconfig.get_path("scripts")), *MAIN_JOB)
    rounds = [
        [seconds(Path(folder, str(k)), *command) for command in (imports, job, job)]
        for k in range(3)
    ]
    medians = map(statistics.median, zip(*rounds, strict=True))
    return dict(zip(("imports", "cold", "cached"), medians, strict=True))


def main():
    workloads = all_workloads()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of: {', '.join(workloads)}, start")
    parser.add_argument("--peers", nargs="*", choices=PEERS, help="default: those installed")
    parser.add_argument("--no-growth", action="store_true", help="leave out the second sizes")
    parser.add_argument(
        "--out", type=Path, default=Path("build/benchmarks"), help="for the results"
    )
    parser.add_argument("--calls", type=int, default=8, help="the most calls in one process")
    parser.add_argument("--add", action="store_true", help="keep the other results in --out")
    args = parser.parse_args()
    for name in set(args.names) - {*workloads, "start"}:
        parser.error(f"there is no workload {name!r}")
    peers = list(filter(is_installed, PEERS)) if args.peers is None else args.peers
    args.out.mkdir(parents=True, exist_ok=True)
    file = args.out / "results.json"
    results = json.loads(file.read_text()) if args.add and file.exists() else {}
    for name in args.names or [*workloads, "start"]:
        with tempfile.TemporaryDirectory() as cache:
            if name == "start":
                found = start_times(cache)
            else:
                growth = not args.no_growth
                found = compare(workloads[name], peers, cache, growth=growth, calls=args.calls)
        results[name] = results.get(name, {}) | found
        file.write_text(json.dumps(results, indent=1))
    print(report.tables(results))
    print(f"\n{targets.verdicts(results)}")
    report.chart(results, args.out / "performance.png")


if __name__ == "__main__":
    main()
