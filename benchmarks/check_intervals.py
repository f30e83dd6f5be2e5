"""Measure bias, variance bias and coverage for every method, in repeated cluster samples."""

import argparse
import sys
from pathlib import Path

from intervals import chart, report
from intervals.scenarios import GROUPS, SAMPLES, SCENARIOS
from intervals.study import Summary, study
from simulation import RESULTS

QUICK = 20


def main(command_line: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("methods", nargs="*", help=f"by default all: {', '.join(SCENARIOS)}")
    count = parser.add_mutually_exclusive_group()
    count.add_argument("--samples", type=int, help="for each method, in place of its own number")
    count.add_argument(
        "--quick", dest="samples", action="store_const", const=QUICK, help=f"{QUICK} samples"
    )
    parser.add_argument(
        "--store",
        type=Path,
        default=RESULTS / "intervals",
        help="the folder of finished samples, from which a run resumes; delete it to start anew",
    )
    parser.add_argument(
        "--size",
        type=int,
        nargs=2,
        metavar=("PSUS", "UNITS"),
        help="PSUs in each of the 15 strata and units in each PSU, in place of each method's own",
    )
    parser.add_argument("--chart", type=Path, help="a PNG file to draw the coverage in")
    arguments = parser.parse_args(command_line)
    if unknown := [name for name in arguments.methods if name not in SCENARIOS]:
        parser.error(f"no method {', '.join(unknown)}; choose from {', '.join(SCENARIOS)}")
    if arguments.samples is not None and arguments.samples < 2:
        parser.error("a variance needs --samples of 2 or more")
    size = arguments.size
    if size and (size[0] < 2 or size[1] < 1):
        parser.error("--size needs 2 or more PSUs, and 1 or more units")
    groups: dict[str, list[Summary]] = {}
    for title, names in GROUPS.items():
        for name in names:
            if name in (arguments.methods or names):
                print(name, file=sys.stderr, flush=True)
                found = study(name, arguments.samples or SAMPLES[name], arguments.store, size)
                groups.setdefault(title, []).append(found)
    print(report.messages(groups), file=sys.stderr)
    print(report.markdown(groups))
    if arguments.chart:
        chart.draw(groups, arguments.chart)


if __name__ == "__main__":
    main()
