"""Imputation in plain NumPy, for tests to compare with. Weights may be complex."""

import numpy as np
import pandas as pd


def influence(theta, w):
    """wᵢ ∂θ/∂wᵢ by complex steps, which are exact to rounding."""
    steps = np.eye(len(w)) * 1e-20j
    return np.array([np.atleast_1d(theta(w * (1 + step))).imag for step in steps]) / 1e-20


def indicators(labels):
    return pd.get_dummies(labels).to_numpy(float)


def cell_mean(values, w, cells):
    """For each row, its cell's weighted mean. `cells` holds indicators."""
    return cells @ (cells.T @ (w * values) / (cells.T @ w))


def with_intercept(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def least_squares(x, y, w):
    return np.linalg.solve((x.T * w) @ x, x.T @ (w * y))


def expit(eta):
    return 1 / (1 + np.exp(-eta))


def logistic(x, y, w):
    beta = np.zeros(x.shape[1])
    for _ in range(8):
        p = expit(x @ beta)
        beta = beta + np.linalg.solve((x.T * w * p * (1 - p)) @ x, x.T @ (w * (y - p)))
    return beta


def reported(data, item):
    """Who reported an item, and its values with 0 at the gaps."""
    return data[item].notna().to_numpy(), data[item].fillna(0).to_numpy(float)


def completed(survey, item):
    return survey.to_frame()[item].to_numpy(float)
