"""Single and multiple imputation: mean, ratio, regression and hot deck.

Read `respondents.py` first, then `ratio.py`.
"""
