"""The three commands."""

import json
import sys
from argparse import Namespace
from pathlib import Path

from .. import Estimate, Survey, SurveyError, read
from . import source, steps
from .inspection import describe


def estimate(args: Namespace) -> None:
    result = _estimate(args, steps.with_steps(args, source.design(args, read(args.file))))
    frame = result.to_frame()
    if args.format == "csv":
        frame.to_csv(sys.stdout, index=False, lineterminator="\n")
    elif args.format == "json":
        rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
        print(json.dumps(rows, indent=1, default=str))
    else:
        print(result.to_string())


def impute(args: Namespace) -> None:
    if not steps.given(args, "impute", "calibrate", "callbacks", "replicate"):
        raise SurveyError("There is no step to apply. Name the columns to fill with --impute.")
    data, out = read(args.file), Path(args.out)
    if out.exists() and out.samefile(args.file):
        raise SurveyError(f"--out names the input, {args.file!r}. Choose another name.")
    survey = steps.with_steps(args, source.design(args, data))
    survey.write(out)
    print(f"{survey}\nWrote {out}, and its design to {out}.json.")


def inspect(args: Namespace) -> None:
    print(describe(source.design(args, read(args.file))))


def _estimate(args: Namespace, survey: Survey) -> Estimate:
    common = {"by": args.by, "missing": "drop" if args.drop_missing else "raise"}
    if args.quantile is not None:
        return survey.quantile(args.quantile, args.q or 0.5, **common)
    if args.glm is not None:
        return survey.glm(args.glm, **steps.given(args, "family"), **common)
    ((name, columns),) = steps.given(args, "mean", "total", "proportion").items()
    return getattr(survey, name)(columns, **common)
