"""Regressions by the survey-weighted likelihood.

Read `glm.py` first. `likelihood.py` has its plan and its kernel, and `margins.py` builds on both.
"""
