"""The benchmark's results as Markdown tables and a chart."""

import numpy as np

GB = 2**30


def tables(results):
    jobs = {name: found for name, found in results.items() if name != "start"}
    return "\n\n".join(filter(None, [_beside_peers(jobs), _sizes(jobs), _start(results)]))


def chart(results, path):
    """svy's time over ours, on a log scale."""
    names = [name for name, found in results.items() if "svy" in found]
    if not names:
        return
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 0.55 * len(names) + 1.4), layout="constrained")
    axes = figure.subplots()
    for k, (call, colour) in enumerate([("first", "#9ecae1"), ("warm", "#2171b5")]):
        ratios = np.array([ratio(results[name], call) for name in names])
        places = np.arange(len(names)) + 0.38 * k - 0.19
        bars = axes.barh(places, ratios - 1, 0.36, left=1, color=colour, label=f"{call} call")
        axes.bar_label(bars, [f"{x:.3g}×" for x in ratios], padding=3, fontsize=9)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlabel="svy's time over ours: right of the line, jaxsurvey is faster")
    axes.set_yticks(range(len(names)), names)
    axes.xaxis.set_major_formatter("{x:g}×")
    axes.margins(x=0.12)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="lower right", frameon=False)
    figure.savefig(path, dpi=130)


def _beside_peers(jobs):
    rows = [
        [
            f"`{name}`",
            _seconds(found["jaxsurvey"]["first"]),
            _seconds(found["later"]["first"]),
            _seconds(found["jaxsurvey"]["warm"]),
            *(_seconds(found["svy"][call]) for call in ("first", "warm")),
            *(_seconds(found[p]["warm"]) if p in found else "" for p in ("R", "delicatessen")),
        ]
        for name, found in jobs.items()
        if "svy" in found
    ]
    head = ["Workload", "First", "Later run", "Warm", "svy, first", "svy, warm"]
    return table([*head, "R survey", "delicatessen"], rows)


def _sizes(jobs):
    rows = []
    for name, found in jobs.items():
        ours = found["jaxsurvey"]
        row = [f"`{name}`", f"{ours['rows']:,}", _seconds(ours["first"]), _seconds(ours["warm"])]
        grown = f"{growth(found):.1f}×" if "resized" in found else ""
        rows.append([*row, _memory(ours), grown])
    return table(["Workload", "Rows", "First", "Warm", "Peak", "Growth"], rows)


def growth(found):
    small, large = sorted([found["jaxsurvey"], found["resized"]], key=lambda x: x["rows"])
    return large["warm"] / small["warm"]


def _start(results):
    times = [[*map(_seconds, results["start"].values())]] if "start" in results else []
    return table(["Importing JAX and pandas", "The README's job", "A later run"], times)


def ratio(found, call):
    return found["svy"][call] / found["jaxsurvey"][call]


def _seconds(value):
    if np.isnan(value):
        return ""
    return f"{value:.3g} s" if value >= 0.1 else f"{1000 * value:.2g} ms"


def _memory(result):
    return f"{result['peak'] / GB:.1f} GB"


def table(head, rows):
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) if rows else ""
