"""Fractional imputation that leans less on a model: kernel, semiparametric, doubly robust.

Read `semiparametric.py` first.
"""
