"""The fractional hot deck, FEFI and FHDI: classes, matching and the joint EM.

Read `fefi.py` first.
"""
