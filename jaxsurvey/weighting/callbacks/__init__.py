"""Weights for nonresponse, from the attempt at which each unit answered.

Read `callbacks.py` first.
"""
