"""From an estimator to its variance: linearization, replicates, V2 and design effects.

Read `evaluate.py` first.
"""
