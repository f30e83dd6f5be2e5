"""What the developers aim for, against svy 0.35 on two cores. Each is a ratio within one run."""

from functools import partial

from report import GB, growth, ratio, table

# The least that svy's time may be over ours, for the first and for a warm call.
OVER_SVY = {
    "table-lin": (30, 100),
    "table-rep": (3, 6),
    "logit-lin": (2.5, 6),
    "logit-rep": (10, 25),
    "own-rep": (7, 16),
    "rake-rep": (1.2, 10),
    "small": (1, 3),
}
# The most for a call, in yardsticks: svy's warm time for `table-lin`.
YARDSTICKS = {
    "fhdi": ("first", 1 / 2),
    "fhdi-million": ("first", 2),
    "pfi": ("warm", 1 / 5),
    "many-items": ("first", 20),
    "kernel": ("first", 1 / 2),
    "callbacks-lin": ("first", 1 / 3),
    "callbacks-rep": ("first", 1 / 3),
    "many-psus": ("first", 1),
}
# The most memory, in GB, at the larger size that was run.
PEAKS = {
    "fhdi": 4,
    "pfi": 4,
    "fhdi-million": 4,
    "many-items": 6,
    "many-psus": 2,
    "gini": 4,
    "cox": 4,
}
GROWTH, GROWTH_WITH_SORTING = 12, 15


def verdicts(results):
    """A table of each target that these results bear on."""
    rows = []
    for title, measure, sign, bound in _targets(results):
        try:
            found = measure()
        except KeyError:  # That workload was not run.
            continue
        met = found >= bound if sign == "≥" else found <= bound
        rows.append([title, f"{found:.3g}", f"{sign} {bound:.3g}", "met" if met else "**missed**"])
    return table(["Measure", "Found", "Target", ""], rows)


def _targets(results):
    def get(name, what, side="jaxsurvey"):
        return results[name][side][what]

    def over_svy(name, call):
        return ratio(results[name], call)

    def yardsticks(name, call):
        return get(name, call) / get("table-lin", "warm", "svy")

    def peak(name):
        return max(x["peak"] for x in results[name].values()) / GB

    def later():
        return get("everyday", "first", "svy") / get("everyday", "first", "later")

    def national():
        return get("national", "peak") / (1.3 * get("national", "frame") + 2 * GB)

    def over_table():
        return get("national", "warm") / get("table-rep", "warm")

    def start(kind):
        return results["start"][kind] / results["start"]["imports"]

    for name, bounds in OVER_SVY.items():
        for call, bound in zip(("first", "warm"), bounds, strict=True):
            yield f"`{name}`: svy ÷ {call}", partial(over_svy, name, call), "≥", bound
    yield "`everyday`: svy ÷ first", partial(over_svy, "everyday", "first"), "≥", 0.5
    yield "`everyday`: svy ÷ a later run", later, "≥", 1
    for name, (call, bound) in YARDSTICKS.items():
        yield f"`{name}`: {call}, in yardsticks", partial(yardsticks, name, call), "≤", bound
    for name, bound in PEAKS.items():
        yield f"`{name}`: peak, GB", partial(peak, name), "≤", bound
    for name, found in results.items():
        bound = GROWTH_WITH_SORTING if name in ("gini", "cox") else GROWTH
        yield f"`{name}`: growth", partial(growth, found), "≤", bound
    yield "`national`: peak ÷ (1.3 × the frame + 2 GB)", national, "≤", 1
    yield "`national`: warm ÷ that of `table-rep`", over_table, "≤", 20
    yield "`start` ÷ the imports", partial(start, "cold"), "≤", 1.8
    yield "`start` ÷ the imports, in a later run", partial(start, "cached"), "≤", 1.4
