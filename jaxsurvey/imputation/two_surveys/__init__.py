"""Mass imputation, from another survey or from a second phase.

Read `mass.py` first.
"""
