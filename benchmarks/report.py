"""The benchmark's results as Markdown tables and a chart, with each target met or missed."""

import numpy as np

GB = 2**30
# The least that svy's warm time may be over our first and our warm call.
OVER_SVY = {
    "table-lin": (10, 30),
    "table-rep": (1.5, 3),
    "logit-lin": (1, 2),
    "logit-20k": (None, None),
    "logit-rep": (5, 10),
    "own-rep": (2, 4),
    "rake-rep": (1, 4),
    "small": (None, 2),
}
MOST_GROWTH = 12


def tables(results):
    jobs = {name: found for name, found in results.items() if name != "start"}
    parts = [_beside_peers(jobs), _sizes(jobs), _other_targets(results)]
    return "\n\n".join(part for part in parts if part)


def chart(results, path):
    """svy's time over ours, on a log scale."""
    names = [name for name in OVER_SVY if "svy" in results.get(name, {})]
    if not names:
        return
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 0.55 * len(names) + 1.4), layout="constrained")
    axes = figure.subplots()
    for k, (call, colour) in enumerate([("first", "#9ecae1"), ("warm", "#2171b5")]):
        ratios = np.array([_ratio(results[name], call) for name in names])
        places = np.arange(len(names)) + 0.38 * k - 0.19
        bars = axes.barh(places, ratios - 1, 0.36, left=1, color=colour, label=f"{call} call")
        axes.bar_label(bars, [f"{ratio:.2g}×" for ratio in ratios], padding=3, fontsize=9)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(
        xscale="log", xlabel="svy's warm time over ours: right of the line, jaxsurvey is faster"
    )
    axes.set_yticks(range(len(names)), names)
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.margins(x=0.12)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", frameon=False)
    figure.savefig(path, dpi=130)


def _beside_peers(jobs):
    rows = []
    for name, (first, warm) in OVER_SVY.items():
        found = jobs.get(name, {})
        if "svy" in found:
            ratios = [(_ratio(found, "first"), first), (_ratio(found, "warm"), warm)]
            rows.append(
                [
                    f"`{name}`",
                    *(_seconds(found["jaxsurvey"][call]) for call in ("first", "warm")),
                    *(
                        _seconds(found[p]["warm"]) if p in found else ""
                        for p in ("svy", "R", "delicatessen")
                    ),
                    *(
                        f"{r:.3g}×" + (f" ({_verdict(r >= t)} {t}×)" if t else "")
                        for r, t in ratios
                    ),
                ]
            )
    head = ["Workload", "First", "Warm", "svy", "R survey", "delicatessen"]
    return _table([*head, "svy ÷ first (target)", "svy ÷ warm (target)"], rows)


def _sizes(jobs):
    rows = []
    for name, found in jobs.items():
        ours = found["jaxsurvey"]
        row = [f"`{name}`", f"{ours['rows']:,}"]
        row += [""] * 2 if "svy" in found else [_seconds(ours["first"]), _seconds(ours["warm"])]
        row += [_memory(ours), _memory(found["svy"]) if "svy" in found else ""]
        if other := found.get("resized"):
            small, large = sorted([ours, other], key=lambda result: result["rows"])
            growth = large["warm"] / small["warm"]
            row += [f"{other['rows']:,}", _seconds(other["warm"]), _memory(other)]
            row.append(f"{growth:.1f}× ({_verdict(growth <= MOST_GROWTH)})")
        rows.append(row + [""] * (10 - len(row)))
    head = ["Workload", "Rows", "First", "Warm", "Peak", "svy's peak", "Other size", "Warm", "Peak"]
    return _table([*head, f"Growth (at most {MOST_GROWTH}×)"], rows)


def _other_targets(results):
    def get(name, side="jaxsurvey"):
        return results[name][side]

    def yardsticks(name, call):
        return get(name)[call] / get("table-lin", "svy")["warm"]

    targets = [
        ("`fhdi`: first call, in yardsticks", lambda: yardsticks("fhdi", "first"), 1),
        ("`fhdi`: peak at ten times the rows, GB", lambda: get("fhdi", "resized")["peak"] / GB, 4),
        ("`pfi`: warm call, in yardsticks", lambda: yardsticks("pfi", "warm"), 0.5),
        ("`pfi`: peak at ten times the rows, GB", lambda: get("pfi", "resized")["peak"] / GB, 4),
        (
            "`national`: peak over (1.3 × the frame + 2 GB)",
            lambda: get("national")["peak"] / (1.3 * get("national")["frame"] + 2 * GB),
            1,
        ),
        (
            "`national`: warm call over `table-rep`'s",
            lambda: get("national")["warm"] / get("table-rep")["warm"],
            20,
        ),
        ("`many-psus`: first call, in yardsticks", lambda: yardsticks("many-psus", "first"), 1),
        ("`many-psus`: peak, GB", lambda: get("many-psus")["peak"] / GB, 2),
        ("`start`: over the imports", lambda: get("start", "cold") / get("start", "imports"), 6),
        (
            "`start`: the same with the cache filled",
            lambda: get("start", "cached") / get("start", "imports"),
            3,
        ),
    ]
    rows = []
    for title, measure, most in targets:
        try:
            rows.append([title, f"{measure():.2f}", f"{most} ({_verdict(measure() <= most)})"])
        except KeyError:  # That workload was not run.
            continue
    return _table(["Measure", "Found", "At most"], rows)


def _ratio(found, call):
    return found["svy"]["warm"] / found["jaxsurvey"][call]


def _verdict(met):
    return "met" if met else "**missed**"


def _seconds(value):
    return f"{value:.3g} s" if value >= 0.1 else f"{1000 * value:.2g} ms"


def _memory(result):
    return f"{result['peak'] / GB:.1f} GB"


def _table(head, rows):
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if rows else ""
