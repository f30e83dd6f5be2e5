"""Formulas, model matrices, families, and the user's own functions.

Read `formula.py` first. Text becomes terms (`syntax`) of factors (`expression`, `functions`). Each
factor is settled on the fitted rows (`coding`), their products are a matrix (`basis`), and kernels
read it through `predictors`.
"""
