"""Weights that give known totals.

Read `calibrate.py` first.
"""
