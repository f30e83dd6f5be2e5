"""`Impute`: numbers, ratings and labels filled together, from one joint law of their classes.

Read `impute.py` first, then `equations.py`. The host settles the classes (`items.py`), the terms
of the law (`model.py`) and the draws (`chains.py`, `fitting.py`); `derivative.py` and `step.py`
make the draws' fractions a function of the weights.
"""
