"""How kernels are run: fixed shapes, compiling, batches, devices, options and progress.

Nothing here knows of surveys. Read `compile.py` first.
"""

from .._cores import mapped_on_cores as mapped_on_cores
from .arrays import (
    Array as Array,
    along as along,
    bucket as bucket,
    divide as divide,
    empty as empty,
    index as index,
    over_chunks as over_chunks,
    padded as padded,
    segment_sum as segment_sum,
    take as take,
    to_host as to_host,
)
from .batches import (
    batch_size as batch_size,
    even_size as even_size,
    gathered as gathered,
    memory_budget as memory_budget,
    resident as resident,
)
from .blas import blas_threads as blas_threads
from .compile import kernel as kernel, repeating as repeating, run_once as run_once
from .devices import is_on_one_cpu as is_on_one_cpu, run_shared as run_shared
from .progress import Task as Task, tracked as tracked, working as working
from .settings import float64 as float64, options as options
