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
from .._errors import warn
from ..io.reading.request import match
from ..io.writing import record
from ..io.writing.write import destination
from ..results import notes, printable, table
from ..runtime import working
from . import design, estimators, figures, inspection, source, steps
from .checks import given, imputation_method

_WEIGHTING = ("calibrate", "callbacks", "trim")


def estimate(args: Namespace) -> str:
    _check_outputs(args, *map(table.destination, given(args, "out").values()))
    with working("Reading"):
        survey, pending = source.survey(args, whole=args.method == "auto" and not args.impute)
    with working("Estimating"):
        result = estimators.result(args, steps.with_steps(args, survey, pending))
    extra = given(args, "extra")
    if args.out is not None:
        result.write(args.out, title=args.title, **extra)
    if args.plot and isinstance(result, Estimate):
        figures.save(args.plot, [result.plot])
    if args.format == "table":
        return result.to_string(**extra)
    if isinstance(result, Estimate):
        cautions = [
            *notes.cautions_among(result._layout.notes),
            *map(" ".join, notes.cautions(result)),
        ]
    else:
        cautions = notes.cautions_among(result._notes)
    for caution in cautions:  # These formats have no place for notes.
        warn(caution)
    frame = result.to_frame(labels=args.labels, **extra)
    if args.format == "csv":
        return _csv(frame, args.escape_formulas)
    known = frame.replace([np.inf, -np.inf], np.nan).notna()
    return json.dumps(
        frame.astype(object).where(known, None).to_dict("records"), indent=1, default=str
    )


def impute(args: Namespace) -> str:
    imputes, weighted = bool(imputation_method(args)), bool(given(args, *_WEIGHTING))
    if not (imputes or weighted or given(args, "assign", "replicate")):
        raise SurveyError("There is no step to apply. Name the columns to fill with --impute.")
    if args.plot and not (imputes or weighted):
        raise SurveyError("--plot draws imputed values or new weights, and there are none.")
    out, _ = destination(args.out)
    _check_outputs(args, out, record.beside(out))
    with working("Reading"):
        survey, pending = source.survey(args, whole=True)
    with working("Fitting"):
        survey = steps.with_steps(args, survey, pending)
        survey.write(out, escape_formulas=args.escape_formulas)
    if args.plot:
        panels = [partial(survey.plot_imputed, name) for name in _items(args, survey)]
        figures.save(args.plot, [*panels, *[survey.plot_weights] * weighted])
    lines = [*repr(survey).split("\n"), f"Wrote {out}, and its design to {record.beside(out)}."]
    return "\n".join(map(printable, lines))


def inspect(args: Namespace) -> str:
    _check_outputs(args)
    doubts: list[str] = []
    with working("Reading"):
        if is_ours := source.was_written_by_us(args):
            survey = load(args.file)
        else:
            survey = source.designed(args, source.frame(args, on_doubt=doubts.append))
    names = survey._chain.sample.data.names
    chosen = list(dict.fromkeys(match(name, names) for name in args.columns or ()))
    if args.plot:
        figures.save(args.plot, [partial(survey.plot_gaps, chosen or None)])
    designed = is_ours or design.is_given(args)
    return inspection.describe(survey._chain, chosen, doubts, designed=designed)


def _items(args: Namespace, survey: Survey) -> list[str]:
    """The imputed columns."""
    if args.impute or not imputation_method(args):
        return args.impute or []
    return [name for name, count in survey.imputation.imputed.items() if count]


def _check_outputs(args: Namespace, *outputs: Path) -> None:
    """Before any work: the plot can be made, and nothing that is read will be replaced."""
    if args.plot is not None:
        outputs = (*outputs, figures.destination(args.plot))
    for name in given(args, "file", "calibrate").values():
        for read in (os.path.expanduser(name), f"{os.path.expanduser(name)}.json"):
            if os.path.exists(read) and any(x.exists() and x.samefile(read) for x in outputs):
                raise SurveyError(f"That would overwrite the input, {read!r}. Choose another name.")


def _csv(frame: pd.DataFrame, escape_formulas: bool) -> str:
    import pyarrow as pa

    from ..io.writing import escapes

    changed = []
    for name in frame.select_dtypes(exclude=["number", "bool"]):
        text = ["" if pd.isna(cell) else str(cell) for cell in frame[name]]
        safe = escapes.escaped(pa.array(text)).to_pylist() if escape_formulas else text
        changed += [name] * (safe != text)
        frame[name] = list(map(printable, safe)) if sys.stdout.isatty() else safe
    if escape_formulas:
        changed += [name for name in frame.columns if escapes.escaped_name(name) != name]
        frame = frame.rename(columns=escapes.escaped_name)
    escapes.warn_of_escapes(list(dict.fromkeys(map(str, changed))))
    return frame.to_csv(index=False, lineterminator="\n").removesuffix("\n")
