"""Writing the final rows, with the design in a JSON file beside them."""

import json
import os
import tempfile
from pathlib import Path

from .._errors import SurveyError
from ..engine.chain import Chain
from .export import design_record, final_rows

FORMAT_VERSION = 1


def write(chain: Chain, path: str | os.PathLike[str]) -> None:
    """Write both files under other names, and move them into place once they are whole."""
    file = Path(path)
    if file.suffix.lower() not in (".csv", ".parquet"):
        raise SurveyError(f"Cannot write {file.name!r}. End the name in .csv or .parquet.")
    frame = final_rows(chain)
    record = {"format": "jaxsurvey", "version": FORMAT_VERSION} | design_record(chain)
    try:
        with tempfile.TemporaryDirectory(dir=file.parent, prefix=".jaxsurvey-") as folder:
            rows, design = Path(folder, file.name), Path(folder, file.name + ".json")
            if file.suffix.lower() == ".csv":
                frame.to_csv(rows, index=False)
            else:
                frame.to_parquet(rows, index=False)
            design.write_text(json.dumps(record, indent=1) + "\n")
            rows.replace(file)
            design.replace(file.with_name(design.name))
    except (OSError, ValueError, TypeError) as error:
        raise SurveyError(f"Cannot write {str(file)!r}: {error}. Check the folder.") from error
