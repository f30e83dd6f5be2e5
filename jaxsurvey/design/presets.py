"""The designs of public files, by name."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from .. import _arguments as arguments
from .._errors import SurveyError, listing, warn
from .data import Data, folded
from .sample import Sample, build_sample


class _Default(str):
    """A default that can be told from the same word given by the user."""


FAIL = _Default("fail")


@dataclasses.dataclass(frozen=True)
class Preset:
    """A column is given by its spellings, of which the first is the agency's."""

    columns: Mapping[str, tuple[str, ...]]  # by the argument of `Survey` that names them
    rules: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    replicates: int = 0  # `columns["replicate_weights"]` is their stem, numbered from 1
    hint: str = ""  # for a file that lacks a column
    one_row_for: str = ""  # an identifier that must not repeat

    def find(self, argument: str, names: Iterable[str]) -> tuple[list[str], list[str]]:
        """An argument's columns as the data spells them, and those that it lacks."""
        by_fold: dict[str, list[str]] = {}
        for name in names:
            by_fold.setdefault(folded(name), []).append(name)
        numbered = argument == "replicate_weights"
        endings = [str(r + 1) for r in range(self.replicates)] if numbered else [""]
        attempts = []
        for stem in self.columns[argument]:
            found, lacking = [], []
            for wanted in (stem + ending for ending in endings):
                matches = by_fold.get(folded(wanted), [])
                if wanted in matches or len(matches) == 1:
                    found.append(wanted if wanted in matches else matches[0])
                else:
                    lacking.append(wanted)
            attempts.append((found, lacking))
        return min(attempts, key=lambda attempt: len(attempt[1]))

    def reads(self, names: Collection[str], overridden: Collection[str] = ()) -> list[str]:
        """Those of `names` that the preset uses."""
        used = [argument for argument in self.columns if argument not in overridden]
        found = [name for argument in used for name in self.find(argument, names)[0]]
        return found + self.identifiers(names)

    def identifiers(self, names: Iterable[str]) -> list[str]:
        return [x for x in names if self.one_row_for and folded(x) == folded(self.one_row_for)]


def _nhanes(weights: str) -> Preset:
    return Preset(
        {"weights": (weights,), "strata": ("SDMVSTRA",), "clusters": ("SDMVPSU",)},
        hint="The design is in the demographics file: join it on SEQN. For pooled cycles or a "
        "subsample, name its own `weights`.",
    )


PRESETS = {
    "acs-person": Preset(
        {"weights": ("PWGTP", "PERWT"), "replicate_weights": ("PWGTP", "REPWTP")},
        {"replicate_type": "sdr"},
        80,
    ),
    "acs-household": Preset(
        {"weights": ("WGTP",), "replicate_weights": ("WGTP",)},
        {"replicate_type": "sdr"},
        80,
        one_row_for="SERIALNO",
    ),
    "cps-asec-person": Preset(
        {"weights": ("PWWGT0",), "replicate_weights": ("PWWGT",)},
        {"replicate_type": "sdr"},
        160,
        "The weights are in the replicate file: join its H_SEQ and PPPOS to PH_SEQ and PPPOS.",
    ),
    "nhanes-interview": _nhanes("WTINT2YR"),
    "nhanes-exam": _nhanes("WTMEC2YR"),
    "brfss": Preset(
        {
            "weights": ("_LLCPWT", "X_LLCPWT"),
            "strata": ("_STSTR", "X_STSTR"),
            "clusters": ("_PSU", "X_PSU"),
        },
        {"lonely_psu": "adjust"},
    ),
    "nhis": Preset(
        {"weights": ("WTFA_A",), "strata": ("PSTRAT",), "clusters": ("PPSU",)},
        hint="For another file than the sample adults', name its own `weights`.",
    ),
    "recs-2015": Preset(
        {"weights": ("NWEIGHT",), "replicate_weights": ("BRRWT",)},
        {"replicate_type": "fay", "fay": 0.5},
        96,
    ),
    "recs-2020": Preset(
        {"weights": ("NWEIGHT",), "replicate_weights": ("NWEIGHT",)}, {"replicate_type": "jk1"}, 60
    ),
    "pisa": Preset(
        {"weights": ("W_FSTUWT",), "replicate_weights": ("W_FSTURWT",)},
        {"replicate_type": "fay", "fay": 0.5},
        80,
    ),
    "ess": Preset(
        {"weights": ("anweight",), "strata": ("stratum",), "clusters": ("psu",)},
        {"lonely_psu": "adjust"},
        hint="In round 8, join the separate design file and make anweight as pspwght * pweight.",
    ),
}


def fitting(names: Collection[str]) -> list[str]:
    """The presets whose columns are all among `names`."""
    return [
        key
        for key, preset in PRESETS.items()
        if not any(preset.find(argument, names)[1] for argument in preset.columns)
    ]


def columns_of(key: str, names: Collection[str], overridden: Collection[str]) -> dict[str, Any]:
    """A preset's columns as the data spells them, by the argument that names them."""
    chosen = PRESETS[key]
    found = {x: chosen.find(x, names) for x in chosen.columns if x not in overridden}
    if lacking := [name for _, absent in found.values() for name in absent]:
        others = fitting(names)
        way_on = f"Its columns fit {listing(map(repr, others))}." if others else chosen.hint
        raise SurveyError(
            f"The preset {key!r} needs {listing(map(repr, lacking))}, which the data lacks. "
            + (way_on or "Add the columns, or name others in their place.")
        )
    return {argument: present for argument, (present, _) in found.items()}


def build(data: Data, preset: object, **given: Any) -> Sample:
    """`build_sample`, with the preset's values for the arguments that were left out."""
    given = {key: value for key, value in given.items() if value is not None and value is not FAIL}
    if preset is None:
        return build_sample(data, **given)
    key = arguments.choice(preset, "preset", PRESETS)
    chosen = PRESETS[key]
    settled = dict(chosen.rules)
    if given.get("replicate_type", "fay") != "fay":
        settled.pop("fay", None)
    settled |= columns_of(key, data.names, given)
    if "replicate_weights" in settled:
        settled["df"] = chosen.replicates - 1
    for name in chosen.identifiers(data.names):
        if data.series(name).duplicated().any():
            warn(
                f"The preset {key!r} needs one row for each {name!r}, but some repeat and are "
                "counted each time. Keep one row for each."
            )
    return build_sample(data, **(settled | given))
