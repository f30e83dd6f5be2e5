"""A column from a user's JAX function of a row."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, final

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from .._errors import SurveyError, warn
from ..design import Column
from ..models import Traced, trace
from ..rows import Table
from ..runtime import Array, kernel
from .motion import Term, Terms, applied
from .rule import AbstractRule, Inputs

_JUMPS = re.compile(r"= (lt|le|gt|ge|floor|ceil|round|sign)\b")


class _OverRows(eqx.Module):
    traced: Traced

    def __call__(self, *columns: Array) -> jax.Array:
        def one(*values: Array) -> jax.Array:
            return self.traced(dict(zip(self.traced.reads, values, strict=True))).reshape(())

        return jax.vmap(one)(*columns) if columns else one()


@final
class OwnFunction(AbstractRule):
    def __init__(self, function: Callable[[Any], Any], name: str, table: Table) -> None:
        def noting_type(row: Any) -> Any:
            result = function(row)
            self.is_boolean = (
                isinstance(result, bool | jax.Array) and jnp.result_type(result) == "bool"
            )
            return result

        self.traced = trace(noting_type, name, table)
        if np.prod(self.traced.shape) != 1:
            raise SurveyError(
                f"`{name}` must return one number for a row, not an array of shape "
                f"{self.traced.shape}. It gets one row at a time."
            )
        if re.search(r"= reduce_(sum|max|min)\[\s*axes=\(\)", self._code):
            raise SurveyError(
                f"`{name}` gets one row at a time, so a column's mean or sum is just that row's "
                "value. Estimate the number first, and use it in the function."
            )

    @property
    def reads(self) -> tuple[str, ...]:
        return self.traced.reads

    @property
    def makes_gaps(self) -> bool:
        return bool(re.search(r"\bnan\b", self._code))

    @property
    def _code(self) -> str:
        return str(self.traced.code.key[0])

    def column(self, name: str, inputs: Inputs) -> Column:
        columns = [inputs.columns(each) for each in self.reads]
        gaps = np.any([np.zeros(inputs.length, dtype=bool), *(x.gaps for x in columns)], axis=0)
        found = _run(_OverRows(self.traced), [np.where(gaps, 0, x.values) for x in columns])
        levels = pd.Index([False, True]) if self.is_boolean else None
        return Column(name, np.where(gaps, np.nan, found), levels)

    def as_amounts(self, inputs: Inputs) -> tuple[str, ...]:
        return self.reads

    def motion(self, name: str, terms: Terms, inputs: Inputs) -> Term | None:
        if _JUMPS.search(self._code):
            warn(
                f"`{name}` compares or rounds, and reads imputed values. A jump has no derivative, "
                "so standard errors leave out the imputation model's part in it. An expression or "
                "a `Cut` counts it."
            )
        if self.is_boolean:
            return None
        settled = self.column(name, inputs).values
        return applied(_OverRows(self.traced), [terms(x) for x in self.reads], settled)


@kernel()
def _run(function: _OverRows, columns: list[Array]) -> jax.Array:
    return jnp.asarray(function(*columns))
