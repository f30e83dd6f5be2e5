"""Parametric fractional imputation: the joint model, its draws and its likelihood.

Read `pfi.py` first.
"""
