"""Regressions by the survey-weighted likelihood.

Read `glm.py` first.
"""
