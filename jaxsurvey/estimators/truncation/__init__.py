"""The correlation of a population of which a part of one range was sampled.

Read `truncated.py` first.
"""
