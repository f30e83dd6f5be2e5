"""Opening a data file."""

import os
from pathlib import Path

import pandas as pd

from .._errors import SurveyError


def read(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Open a CSV or Parquet file as a pandas frame."""
    file = Path(path)
    if not file.is_file():
        raise SurveyError(f"There is no file {str(file)!r}. Check the path.")
    try:
        if file.suffix.lower() == ".parquet":
            return pd.read_parquet(file)
        gaps = ["", "NA", ".", "NaN"]
        return pd.read_csv(
            file, keep_default_na=False, na_values=gaps, float_precision="round_trip"
        )
    except (OSError, ValueError) as error:
        raise SurveyError(
            f"Cannot read {str(file)!r}: {error}. Give a CSV or Parquet file."
        ) from error
