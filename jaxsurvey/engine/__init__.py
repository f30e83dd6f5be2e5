"""Estimates as pure functions of the design weights, and their variances."""
