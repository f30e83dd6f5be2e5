"""Writing a survey's final rows with its design, and opening them again.

Read `write.py` first.
"""
