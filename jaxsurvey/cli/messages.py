"""The library's messages, with its arguments spelt as the command's flags."""

import re
from collections.abc import Callable
from functools import cache

from .parser import flag_names

_PHRASES = {
    'missing="drop"': "--drop-missing",
    "`missing`": "--missing-codes",
    "escape_formulas=False": "--no-escape-formulas",
    ", or leave them out with `columns`": "",
    "call `replicate()`": "add --replicate",
    "Call `replicate()`": "Add --replicate",
    "`replicate()`": "--replicate",
    "(`jaxsurvey.load`)": "(give no design flag)",
    "`n`": "--replicates",
    "`asked=`": "--asked",
    "`items`": "--impute",
    "`Impute`": "--method auto",
    "replicate_factors=True": "--replicate-factors",
    "shares=True": "--shares",
    "pass quantiles=True": "write it as a percentile, like 99%,",
    "`upper`=": "The upper --trim of ",
    "`lower`=": "The lower --trim of ",
}
_CALLS: dict[str, Callable[[re.Match[str]], str]] = {
    r"""`read\(\.\.\., missing=\{['"](.+?)['"]: \[(.*?)\]\}\)`""": (
        lambda m: f"--missing-codes {m[1]}={m[2].replace(' ', '')}"
    ),
    r"`?strata=\[\[(.+?)\]\]`?": lambda m: (
        "--strata " + re.sub("['\"]", "", m[1]).replace(", ", "+")
    ),
    r"""\b(implicates|family|lonely_psu)=['"](.+?)['"]""": (
        lambda m: f"--{m[1].replace('_', '-')} {m[2]}"
    ),
    r"`header` to \[([\d, ]+)\]": lambda m: f"--header to {m[1].replace(' ', '')},",
}


def in_flags(message: str) -> str:
    """
    >>> in_flags("Name it in `literal`, or cross them: strata=[['year', 'h']].")
    'Name it in --literal, or cross them: --strata year+h.'
    """
    for phrase, flag in _PHRASES.items():
        message = message.replace(phrase, flag)
    for call, as_flag in _CALLS.items():
        message = re.sub(call, as_flag, message)
    return re.sub(r"`(\w+)`", lambda m: _flags().get(m[1], m[0]), message)


@cache
def _flags() -> dict[str, str]:
    return {flag[2:].replace("-", "_"): flag for flag in flag_names()}
