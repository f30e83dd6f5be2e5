"""The jobs that `run.py` times. Each module here lists some in `WORKLOADS`."""

import dataclasses
import importlib
import pkgutil
from collections.abc import Callable, Mapping


@dataclasses.dataclass(frozen=True)
class Workload:
    """`make(rows, seed)` gives the data. `run(data)` builds the design and gives standard errors.

    `peers` maps "svy" or "delicatessen" to such a function of their own, and "R" to the name of
    a function in `peers.R`. svy's gets a polars frame.
    """

    name: str
    rows: int
    make: Callable
    run: Callable
    peers: Mapping = dataclasses.field(default_factory=dict)
    grows: bool = True  # whether it is also timed at a second size


def all_workloads():
    names = [module.name for module in pkgutil.iter_modules(__path__)]
    modules = [importlib.import_module(f"{__name__}.{name}") for name in names]
    return {each.name: each for module in modules for each in getattr(module, "WORKLOADS", ())}
