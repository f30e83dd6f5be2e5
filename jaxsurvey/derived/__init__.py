"""Columns that are made from others, and domains that they define, before or after any step.

Read `assign.py` first, then `rule.py`.
"""
