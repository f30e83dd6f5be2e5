"""Every step and estimator, for the shared property tests. A new method adds a `Case` here."""

import dataclasses
import importlib
import pkgutil
from collections.abc import Callable

import samples


@dataclasses.dataclass(frozen=True)
class Case:
    """`run(survey, scale)` gives an estimate. Known totals must be multiplied by `scale`."""

    run: Callable
    is_total: bool = False  # it grows with the weights
    draws: bool = False  # the order of the rows changes what is drawn
    smooth: bool = True  # it has a true derivative, and replicates are its values
    adds_variance: bool = False  # a part that its influence does not hold, such as B/m
    data: Callable = samples.made_up  # may add columns; its shape must not depend on the seed


def all_cases():
    """The `CASES` of each module in this folder."""
    names = [module.name for module in pkgutil.iter_modules(__path__)]
    modules = [importlib.import_module(f"{__name__}.{name}") for name in names]
    return {name: case for module in modules for name, case in module.CASES.items()}
