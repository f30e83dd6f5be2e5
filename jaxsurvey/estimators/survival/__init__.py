"""Times to an event, of which some are censored.

Read `kaplan_meier.py` first.
"""
