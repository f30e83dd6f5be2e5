"""Opening what `Survey.write` wrote."""

import os

from ._errors import SurveyError, warn
from ._survey import Survey
from .io.paths import existing
from .io.writing import omissions, record


def load(path: str | os.PathLike[str]) -> Survey:
    """Open a file that `Survey.write` made, with the design in the JSON file beside it.

    The survey gives the estimates of the one that was written, and with replicate weights its
    standard errors too. A warning says if the file could not carry a part of the variance.
    """
    from .io.writing.restore import restore_rows  # It loads the file libraries.

    file = existing(path)
    if file.suffix == ".json" and record.describes(file.with_suffix("")):
        file = existing(file.with_suffix(""))  # Either file of the pair names it.
    about = record.read_beside(file)
    try:
        edited = f"{file.name!r} has changed since its JSON file was written"
        is_edited = record.checksum(file) != about["sha256"]
        try:
            rows = restore_rows(file, about)
        except SurveyError as error:
            if not is_edited:
                raise
            raise SurveyError(f"{edited}; `jaxsurvey.read` opens it alone. {error}") from None
        if is_edited:
            warn(f"{edited}. Check that the two belong together. Any added columns are left out.")
        chain = record.chain_of(rows, about)
        omissions.warn_of(about["omitted_variance"])
    except SurveyError:
        raise
    except OSError as error:
        raise SurveyError(f"Cannot read {str(file)!r}: {error.strerror}. Check it.") from error
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise SurveyError(
            f"{file.name!r} and its JSON file do not fit together ({error!r:.200}). "
            "Write the pair again."
        ) from error
    return Survey._of(chain)
