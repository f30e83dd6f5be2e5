"""The solver behind every fit: Newton, the chord method, implicit derivatives and GMM.

Read `solver.py` first.
"""
