"""Every preset."""

from . import readers
from .preset import Preset

_ADJUST = {"lonely_psu": "adjust"}
_SDR = {"replicate_type": "sdr"}
_HALF_FAY = {"replicate_type": "fay", "fay": 0.5}
_MEPS_WEIGHTS = ("PERWTyyF", "WTDPERyy")


def _nhanes(stem: str) -> Preset:
    return Preset(
        {
            "weights": (stem + "2YR", stem + "PRP"),
            "strata": ("SDMVSTRA",),
            "clusters": ("SDMVPSU",),
        },
        hint="The design is in the demographics file: join it on SEQN. For pooled cycles or a "
        "subsample, name its own `weights`.",
        reader=readers.nhanes,
    )


def _iea(**plausible_values: str) -> Preset:
    return Preset(
        {"weights": ("TOTWGT",), "zones": ("JKZONE JKREP",)}, plausible_values=plausible_values
    )


def _dhs(v: str) -> Preset:
    return Preset(
        {"weights": (v + "005",), "strata": (v + "022",), "clusters": (v + "021",)},
        _ADJUST,
        hint="The sampling appendix of the survey's report says which columns are the `strata`.",
        reader=readers.dhs,
    )


PRESETS = {
    "acs-person": Preset(
        {"weights": ("PWGTP", "PERWT"), "replicate_weights": ("PWGTP#", "REPWTP#")}, _SDR, 80
    ),
    "acs-household": Preset(
        {"weights": ("WGTP", "HHWT"), "replicate_weights": ("WGTP#", "REPWT#")},
        _SDR,
        80,
        one_row_for=("SERIALNO", "SERIAL"),
    ),
    "cps-asec-person": Preset(
        {"weights": ("PWWGT0", "ASECWT"), "replicate_weights": ("PWWGT#", "REPWTP#")},
        _SDR,
        160,
        "The weights are in the replicate file: join its H_SEQ and PPPOS to PH_SEQ and PPPOS.",
    ),
    "cps-asec-household": Preset(
        {"weights": ("ASECWTH",), "replicate_weights": ("REPWT#",)},
        _SDR,
        160,
        "These are the names of IPUMS CPS: add REPWT to the extract.",
        one_row_for=("SERIAL",),
    ),
    "nhanes-interview": _nhanes("WTINT"),
    "nhanes-exam": _nhanes("WTMEC"),
    "brfss": Preset(
        {
            "weights": ("_LLCPWT", "X_LLCPWT"),
            "strata": ("_STSTR", "X_STSTR"),
            "clusters": ("_PSU", "X_PSU"),
        },
        _ADJUST,
    ),
    "nhis": Preset(
        {"weights": ("WTFA_A",), "strata": ("PSTRAT",), "clusters": ("PPSU",)},
        hint="For another file than the sample adults', name its own `weights`.",
    ),
    "meps": Preset(
        {
            "weights": _MEPS_WEIGHTS,
            "strata": ("VARSTR", "VARSTRyy"),
            "clusters": ("VARPSU", "VARPSUyy"),
        },
        _ADJUST,
    ),
    "meps-brr": Preset(
        {"weights": _MEPS_WEIGHTS, "replicate_weights": ("BRR#",)},
        {"replicate_type": "brr"},
        128,
        "The half samples are in the file HC-036BRR: join it first.",
        reader=readers.meps_brr,
    ),
    "recs-2015": Preset({"weights": ("NWEIGHT",), "replicate_weights": ("BRRWT#",)}, _HALF_FAY, 96),
    "recs-2020": Preset(
        {"weights": ("NWEIGHT",), "replicate_weights": ("NWEIGHT#",)}, {"replicate_type": "jk1"}, 60
    ),
    "scf": Preset(
        {
            "weights": ("X42001", "WGT"),
            "replicate_weights": ("WT1B# MM#",),
            "implicates": ("Y1 YY1",),
            "unit": ("YY1",),
        },
        {"replicate_type": "other", "scale": 1 / 998, "center": "mean"},
        999,
        "The replicate file has one row for each family: drop its Y1, and join it on YY1.",
        reader=readers.scf,
    ),
    "pisa": Preset(
        {"weights": ("W_FSTUWT",), "replicate_weights": ("W_FSTURWT#", "W_FSTR#")},
        _HALF_FAY,
        80,
        plausible_values={"math": "PV#MATH", "reading": "PV#READ", "science": "PV#SCIE"},
    ),
    "timss-4": _iea(math="ASMMAT0#", science="ASSSCI0#"),
    "timss-8": _iea(math="BSMMAT0#", science="BSSSCI0#"),
    "pirls": _iea(reading="ASRREA0#"),
    "piaac": Preset(
        {
            "weights": ("SPFWT0",),
            "replicate_type": ("VEMETHOD", "VEMETHODN"),
            "replicate_weights": ("VENREPS",),
        },
        hint="Without those columns, give `replicate_weights` and `replicate_type`.",
        plausible_values={
            "literacy": "PVLIT#",
            "numeracy": "PVNUM#",
            "problem_solving": "PVPSL# PVAPS#",
        },
        reader=readers.piaac,
        optional=r"SPFWT\d+|VEFAYFAC",
    ),
    "ess": Preset(
        {"weights": ("anweight",), "strata": ("stratum",), "clusters": ("psu",)},
        _ADJUST,
        hint="In round 8, join the separate design file and make anweight as pspwght * pweight.",
    ),
    "dhs-women": _dhs("v"),
    "dhs-men": _dhs("mv"),
    "dhs-household": _dhs("hv"),
}
