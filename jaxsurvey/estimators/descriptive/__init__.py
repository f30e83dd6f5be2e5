"""Means, totals, shares, moments, quantiles and tables.

Read `moments.py` first.
"""
