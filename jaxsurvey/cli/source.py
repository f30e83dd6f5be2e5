"""From the command's file and design flags to a `Survey`."""

import re
from argparse import Namespace

import pandas as pd

from .. import Survey
from .steps import given

_DESIGN = (
    "weights",
    "strata",
    "clusters",
    "fpc",
    "lonely_psu",
    "replicate_type",
    "scale",
    "rscales",
)


def design(args: Namespace, data: pd.DataFrame) -> Survey:
    arguments = given(args, *_DESIGN)
    if args.replicate_weights is not None:
        text = args.replicate_weights
        is_list = "," in re.sub(r"\{\d*,\d*\}", "", text)  # A pattern may hold \d{1,2}.
        arguments["replicate_weights"] = [x.strip() for x in text.split(",")] if is_list else text
    if not given(args, "replicate"):
        arguments |= given(args, "fay")
    return Survey(data, **arguments)
