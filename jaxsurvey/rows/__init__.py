"""The rows that steps pass on and estimators add up: tables, donor pools, sums and domains.

Read `chain.py` first, then `sums.py`.
"""
