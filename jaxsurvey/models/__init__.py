"""Formulas, model matrices, families, and the user's own functions.

Read `formula.py` first.
"""
