"""Columns that are made from others, before or after any step.

Read `assign.py` first, then `rule.py`.
"""
