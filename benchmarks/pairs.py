"""Run each step with each estimator, linearized and with the jackknife: python benchmarks/pairs.py

The steps and estimators are those of tests/catalogue/. Each step also meets each awkward sample
there. A run goes on where the last one stopped, and tries its faults again.
"""

import argparse
import dataclasses
import json
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path

import jax

ROOT = Path(__file__).parent.parent
sys.path.append(str(ROOT / "tests"))

import samples  # noqa: E402
from catalogue import ALL_STEPS, ESTIMATORS, pair  # noqa: E402
from catalogue.awkward import AWKWARD  # noqa: E402
from catalogue.verdict import Verdict, judge  # noqa: E402

Found = dict[tuple[str, str], Verdict]  # by step, and by estimator or awkward sample


def run(step: str, column: str) -> Verdict:
    if column in ESTIMATORS:
        case = pair(step, column)
        return judge(case, samples.survey(case.data()))
    case = pair(step, "mean")
    data = AWKWARD[column](case.data(), case.estimator.item)
    return judge(case, samples.survey(data, lonely_psu="adjust"))


def stored(file: Path) -> Found:
    # A run that was killed may have left half a line, so each record begins its own.
    lines = file.read_text().splitlines() if file.exists() else []
    records = [json.loads(line) for line in lines if line.endswith("}}")]
    return {(x["step"], x["column"]): Verdict(**x["verdict"]) for x in records}


def complete(file: Path, steps: list[str], columns: list[str], *, again: bool) -> Found:
    """The verdicts, of which those that `file` lacks are found and added to it."""
    found = stored(file)
    for step in steps:
        for column in columns:
            if again or (step, column) not in found or found[step, column].kind == "fault":
                began = time.process_time()
                verdict = found[step, column] = run(step, column)
                record = {
                    "step": step,
                    "column": column,
                    "seconds": time.process_time() - began,
                    "verdict": dataclasses.asdict(verdict),
                }
                with file.open("a") as store:
                    store.write("\n" + json.dumps(record))
                print(f"{step} with {column}: {verdict.kind}", file=sys.stderr, flush=True)
        jax.clear_caches()  # Thousands of kernels at once would use up the memory maps.
    return {(step, column): found[step, column] for step in steps for column in columns}


def report(title: str, found: Found) -> str:
    """The counts, and the cases grouped by what was said of them."""
    counts = Counter(verdict.kind for verdict in found.values())
    lines = [f"## {title}: " + ", ".join(f"{kind} {count}" for kind, count in counts.items())]
    if ratios := [ratio for verdict in found.values() for ratio in verdict.ratios]:
        lines.append(f"Jackknife / linearized error: {min(ratios):.2f} to {max(ratios):.2f}")
    said = defaultdict(list)
    for (step, column), verdict in found.items():
        if verdict.reason:
            said[f"{verdict.kind}: {verdict.reason}"].append(f"{step} with {column}")
        for warning in verdict.warnings:
            said[f"warning: {warning}"].append(f"{step} with {column}")
    lines += [f"- {message}\n  {'; '.join(cases)}" for message, cases in sorted(said.items())]
    return "\n".join(lines) + "\n"


def main(arguments: list[str] | None = None) -> int:
    columns = [*ESTIMATORS, *AWKWARD]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--steps", nargs="+", choices=ALL_STEPS, default=list(ALL_STEPS), metavar="STEP"
    )
    parser.add_argument(
        "--with",
        dest="columns",
        nargs="+",
        choices=columns,
        default=columns,
        metavar="NAME",
        help="estimators or awkward samples",
    )
    parser.add_argument("--again", action="store_true", help="do not use the stored verdicts")
    parser.add_argument("--out", type=Path, default=ROOT / "build" / "pairs")
    args = parser.parse_args(arguments)
    args.out.mkdir(parents=True, exist_ok=True)
    found = complete(args.out / "verdicts.jsonl", args.steps, args.columns, again=args.again)
    for title, names in (("Pairs", ESTIMATORS), ("Awkward samples", AWKWARD)):
        if part := {key: verdict for key, verdict in found.items() if key[1] in names}:
            print(report(title, part))
    return int(any(verdict.kind == "fault" for verdict in found.values()))


if __name__ == "__main__":
    raise SystemExit(main())
