"""Known totals on the wrong scale: shares or means for totals, or totals for means."""

from ..._errors import ConvergenceError, SurveyError, warn
from ...design import Floats
from ...rows import Table
from .margins import Margin, sum_of_shares


def check_scale(table: Table, margins: list[Margin], shares: bool, bounds: Floats | None) -> None:
    first, own = margins[0].totals, table.weight.sum()
    size = sum(first.values()) if isinstance(first, dict) else own
    if bounds is not None and not bounds[0] * (1 - 1e-9) <= size / own <= bounds[1] * (1 + 1e-9):
        raise ConvergenceError(
            f"The calibration failed: the weights sum to {own:,.6g}, and cannot reach a population "
            f"of {size:,.6g} within the `bounds`, which limit the ratio of the new weight to the "
            "old. Widen them, check the totals' unit, or scale the weights first."
        )
    if not shares and margins[0].columns and sum_of_shares(size) and own > 10 * size:
        warn(
            f"`totals` sum to {size:g} and the weights to {own:,.6g}, so estimated totals shrink "
            "with them. If they are shares, pass shares=True."
        )
    elif not shares and size < min(table.count_units(table.visible) / 2, own / 100):
        warn(
            f"`totals` give a population of {size:g}, which is smaller than the sample, where the "
            f"weights sum to {own:,.6g}. If they are in thousands or millions, estimated totals "
            "will be too; multiply them out, or pass shares=True."
        )
    for margin in margins:
        if isinstance(margin.totals, dict):
            continue
        values = table.column(margin.columns[0]).values[table.visible]
        low, high, mean = values.min(), values.max(), margin.totals / size
        if low <= mean <= high:
            continue
        span = f"outside its values, {low:,.6g} to {high:,.6g}"
        if shares:
            raise SurveyError(
                f"With shares=True, the number for {margin.name} is its mean, but {mean:,.6g} lies "
                f"{span}. Give the population's mean."
            )
        if low <= margin.totals <= high:
            warn(
                f"The total of {margin.name} implies a mean of {mean:,.6g}, {span}. If "
                f"{margin.totals:,.6g} is its mean, multiply it by the population."
            )
