"""The three commands. Each returns what goes to standard output."""

import json
import os
import sys
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from .. import Estimate, Survey, SurveyError, load
from ..io.writing import record
from ..io.writing.write import destination
from ..results.text import printable
from ..runtime.progress import working
from . import figures, inspection, source, steps


def estimate(args: Namespace) -> str:
    if args.interval and (args.proportion is None or args.nchs):
        raise SurveyError("--interval goes with --proportion, and not with --nchs. Leave it out.")
    _check_outputs(args)
    with working("Reading"):
        survey = source.survey(args, whole=False)
    with working("Estimating"):
        result = _estimate(args, steps.with_steps(args, survey))
    result = result.nchs() if args.nchs else result
    if args.plot:
        figures.save(args.plot, [result.plot])
    if args.format == "table":
        return result.to_string()
    frame = result.to_frame(labels=args.labels)
    if args.format == "csv":
        return _csv(frame, args.escape_formulas)
    known = frame.replace([np.inf, -np.inf], np.nan).notna()
    return json.dumps(
        frame.astype(object).where(known, None).to_dict("records"), indent=1, default=str
    )


def impute(args: Namespace) -> str:
    if not steps.given(args, "impute", "calibrate", "callbacks", "replicate"):
        raise SurveyError("There is no step to apply. Name the columns to fill with --impute.")
    if args.plot and not steps.given(args, "impute", "calibrate", "callbacks"):
        raise SurveyError("--plot draws imputed values or new weights, and there are none.")
    out, _ = destination(args.out)
    _check_outputs(args, out, record.beside(out))
    with working("Reading"):
        survey = source.survey(args, whole=True)
    with working("Fitting"):
        survey = steps.with_steps(args, survey)
        survey.write(out, escape_formulas=args.escape_formulas)
    if args.plot:
        panels = [partial(survey.plot_imputed, name) for name in args.impute or ()]
        weighted = bool(steps.given(args, "calibrate", "callbacks"))
        figures.save(args.plot, [*panels, *[survey.plot_weights] * weighted])
    lines = [*repr(survey).split("\n"), f"Wrote {out}, and its design to {record.beside(out)}."]
    return "\n".join(map(printable, lines))


def inspect(args: Namespace) -> str:
    _check_outputs(args)
    doubts: list[str] = []
    with working("Reading"):
        if source.was_written_by_us(args):
            survey = load(args.file)
        else:
            survey = source.design(args, source.frame(args, on_doubt=doubts.append))
    if args.plot:
        figures.save(args.plot, [survey.plot_gaps])
    designed = source.has_design(args) or source.was_written_by_us(args)
    return inspection.describe(survey._chain.sample, doubts, designed=designed)


def _estimate(args: Namespace, survey: Survey) -> Estimate:
    common = {"by": args.by, "missing": "drop" if args.drop_missing else "raise"}
    if args.quantile is not None:
        return survey.quantile(args.quantile, args.q or 0.5, **common)
    if args.glm is not None:
        return survey.glm(args.glm, **steps.given(args, "family"), **common)
    ((name, columns),) = steps.given(args, "mean", "total", "proportion").items()
    return getattr(survey, name)(columns, **steps.given(args, "interval"), **common)


def _check_outputs(args: Namespace, *outputs: Path) -> None:
    """Before any work: the plot can be made, and nothing that is read will be replaced."""
    if args.plot is not None:
        outputs = (*outputs, figures.destination(args.plot))
    for name in steps.given(args, "file", "calibrate").values():
        for read in (os.path.expanduser(name), f"{os.path.expanduser(name)}.json"):
            if os.path.exists(read) and any(x.exists() and x.samefile(read) for x in outputs):
                raise SurveyError(f"That would overwrite the input, {read!r}. Choose another name.")


def _csv(frame: pd.DataFrame, escape_formulas: bool) -> str:
    import pyarrow as pa

    from ..io.writing import escapes

    changed = []
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        text = frame[name].astype(str).tolist()
        safe = escapes.escaped(pa.array(text)).to_pylist() if escape_formulas else text
        changed += [name] * (safe != text)
        frame[name] = list(map(printable, safe)) if sys.stdout.isatty() else safe
    if escape_formulas:
        changed += [name for name in frame.columns if escapes.escaped_name(name) != name]
        frame = frame.rename(columns=escapes.escaped_name)
    escapes.warn_of_escapes(list(dict.fromkeys(map(str, changed))))
    return frame.to_csv(index=False, lineterminator="\n").removesuffix("\n")
