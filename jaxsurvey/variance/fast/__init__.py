"""The tuned paths, each equal to the general one up to rounding.

Read `choose.py` first.
"""
