"""A small kernel's trace, run in NumPy: that ends before XLA would have compiled it.

Read `routine.py` first. Whatever is not known here is left to XLA, which is the reference.
"""

from .routine import Meter as Meter, Routine as Routine
from .translate import plain_jaxpr as plain_jaxpr, translate as translate
