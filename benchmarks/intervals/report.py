"""The coverage study as Markdown."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from simulation import Figure, Floats

from .study import Summary

COVERAGE, VARIANCE_BIAS, BIAS = (93, 97), (-10, 10), (-10, 10)  # the tolerances, in percent

Groups = Mapping[str, Sequence[Summary]]


def misses(figure: Figure, tolerance: tuple[float, float]) -> NDArray[np.bool_]:
    """Where a figure lies outside its tolerance by more than two Monte Carlo standard errors."""
    value, error = figure
    return (value + 2 * error < tolerance[0]) | (value - 2 * error > tolerance[1])


def markdown(groups: Groups) -> str:
    """For each group a table of coverage and one of biases, and then what failed or warned."""
    lines = []
    for title, summaries in groups.items():
        lines += [f"### {title}", "", *_tables(summaries), ""]
        if notes := [f"- {note}" for summary in summaries for note in _notes(summary)]:
            lines += [*notes, ""]
    minutes = sum(x.results.seconds for summaries in groups.values() for x in summaries) / 60
    return "\n".join([*lines, f"{minutes:.0f} minutes of CPU."])


def _tables(summaries: Sequence[Summary]) -> list[str]:
    estimands = list(max((_names(summary) for summary in summaries), key=len))
    analyses = max((summary.scenario.analyses for summary in summaries), key=len)

    def cell(summary: Summary, values: Floats, missed: NDArray[np.bool_], style: str) -> str:
        shown = dict.fromkeys(estimands, "·")
        for name, value, miss in zip(_names(summary), values, missed, strict=True):
            text = format(value, style).replace("-", "−").replace("+0", "0")
            shown[name] = f"**{text}**" if miss else text
        return " ".join(shown.values())

    def cells(
        summary: Summary, figure: Figure, tolerance: tuple[float, float], style: str
    ) -> list[str]:
        shown, missed = dict.fromkeys(analyses, ""), misses(figure, tolerance)
        for k, analysis in enumerate(summary.scenario.analyses):
            bold = missed[:, k] & (analysis != "naive")
            shown[analysis] = cell(summary, figure.value[:, k], bold, style)
        return list(shown.values())

    coverage = [["Coverage", "Samples", "PSUs × units", *analyses]]
    biases = [["Bias", "of the estimate", *(f"of the variance, {x}" for x in analyses[:1])]]
    biases[0] += analyses[1:]
    for x in summaries:
        label, size = x.scenario.label, [f"{x.results.samples:,}", str(x.scenario.design)]
        coverage.append([label, *size, *cells(x, x.coverage, COVERAGE, ".0f")])
        bias = cell(x, x.bias.value[:, 0], misses(x.bias, BIAS)[:, 0], "+z.0f")
        biases.append([label, bias, *cells(x, x.variance_bias, VARIANCE_BIAS, "+z.0f")])
    return [f"Estimands: {', '.join(estimands)}.", "", *_table(coverage), "", *_table(biases)]


def _names(summary: Summary) -> list[str]:
    return [estimand.name for estimand in summary.scenario.estimands]


def _table(rows: list[list[str]]) -> list[str]:
    return [f"| {' | '.join(row)} |" for row in (rows[0], ["---"] * len(rows[0]), *rows[1:])]


def _notes(summary: Summary) -> Iterator[str]:
    label, results = summary.scenario.label, summary.results
    for k, analysis in enumerate(summary.scenario.analyses):
        if analysis != "naive" and summary.warned[:, k].any():
            shares = " ".join(f"{share:.0f}" for share in summary.warned[:, k])
            yield f"{label}, {analysis}: {shares} percent warned."
    for message, count in results.failures.most_common():
        yield f"{label}: {count} failed. {message}"


def messages(groups: Groups) -> str:
    """What the warnings said, with the number of samples that gave each."""
    found = (x.results.warnings for summaries in groups.values() for x in summaries)
    return "\n".join(f"{count} × {text}" for text, count in sum(found, Counter()).most_common())
