"""A regression's terms, the free coordinates that a fit runs in, and its start."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ..._errors import ConvergenceError, counted
from ...design import Floats
from ...models import AbstractFamily, Basis, Gaussian, Multinomial, Ordinal
from .conditional import Space
from .models import Model


class Free(NamedTuple):
    """One cell's part of a `Space`."""

    names: list[str]
    axes: Floats
    origin: Floats
    to_terms: Floats
    term_origin: Floats

    @property
    def has_sigma(self) -> bool:
        return bool(self.axes[-1].any())


def name_terms(family: AbstractFamily, basis: Basis, labels: list[str]) -> tuple[list[str], Floats]:
    """`glm`'s terms, and the matrix that takes them to the coefficients of each level's η."""
    others, eye = len(labels) - 1, np.eye(basis.size)
    if isinstance(family, Multinomial):
        names = [f"{label}: {name}" for label in labels[1:] for name in basis.names]
        return names, np.eye(len(names))
    if isinstance(family, Ordinal):
        cuts = [f"{low}|{high}" for low, high in itertools.pairwise(labels)]
        common = np.tile(-eye[:, 1:], (others, 1))
        return basis.names[1:] + cuts, np.hstack([common, np.kron(np.eye(others), eye[:, :1])])
    return basis.names, eye


def constrain(
    family: AbstractFamily,
    basis: Basis,
    size: int,
    names: list[str],
    to_raw: Floats,
    fixed: dict[str, float],
) -> Free:
    """Orthonormal coordinates for the terms that are not fixed."""
    to_whitened = np.zeros((size, basis.size))
    to_whitened[: basis.size] = np.linalg.inv(basis.to_coefficients)
    levels = len(to_raw) // basis.size if basis.size else 1
    to_params = np.zeros((levels * size + 1, len(names) + 1))
    to_params[:-1, :-1], to_params[-1, -1] = np.kron(np.eye(levels), to_whitened) @ to_raw, 1
    free = [name not in fixed for name in names] + [family.has_sigma and "sigma" not in fixed]
    held = to_params @ [*(fixed.get(name, 0) for name in names), np.log(fixed.get("sigma", 1))]
    axes, triangle = np.linalg.qr(to_params[:, free])
    axes[~to_params[:, free].any(axis=1)] = 0
    to_terms = linalg.solve_triangular(triangle, np.eye(len(triangle))) if any(free) else triangle
    names = list(itertools.compress([*names, "sigma"], free))
    return Free(names, axes, held - axes @ (axes.T @ held), to_terms, -to_terms @ axes.T @ held)


def join_cells(parts: list[Free]) -> Space:
    """A cell that lacks some columns leaves its first coordinates unused, so σ is always last."""
    size = max(len(part.names) for part in parts)

    def stacked(arrays: list[Floats], axes: int) -> NDArray[Any]:
        return np.array(
            [
                np.pad(x, [(0, 0)] * (x.ndim - axes) + [(size - x.shape[-1], 0)] * axes)
                for x in arrays
            ]
        )

    return Space(
        stacked([part.axes for part in parts], 1),
        np.array([part.origin for part in parts]),
        stacked([part.to_terms for part in parts], 2),
        stacked([part.term_origin for part in parts], 1),
        (np.arange(size) == size - 1) & parts[0].has_sigma,
        np.flatnonzero(stacked([np.ones(len(part.names)) for part in parts], 1)),
    )


def find_start(
    model: Model,
    family: AbstractFamily,
    free: Free,
    x: Floats,
    y: Floats,
    weight: Floats,
    labels: list[str],
) -> Floats:
    """Least squares for a gaussian model. For the others, the nearest to a constant η."""
    root = np.sqrt(weight / weight.sum())
    if family.is_discrete:
        shares = np.bincount(y.astype(np.intp), root**2, len(labels))
        if not shares.all():
            raise ConvergenceError(
                f"The model {model.formula.text!r} is not identified: none of its "
                f"{counted(len(y), 'complete row')} has {labels[shares.argmin()]}. Merge that "
                "level with another, or use wider `cells`."
            )
        below = np.cumsum(shares)[:-1]
        odds = below / (1 - below) if isinstance(family, Ordinal) else shares[1:] / shares[0]
        target = np.log(odds)[:, None] * np.ones(len(y))
    elif isinstance(family, Gaussian):
        target = y[None]
    else:
        target = np.full((1, len(y)), np.log(max(root**2 @ y, 1e-300)))
    # With x = QR, each level's squares are those of Q'target − R slopes.
    q, r = np.linalg.qr(x * root[:, None])
    to_fitted = np.kron(np.eye(len(target)), r)
    wanted = ((target * root) @ q).ravel() - to_fitted @ free.origin[:-1]
    params = free.origin + free.axes @ np.linalg.lstsq(to_fitted @ free.axes[:-1], wanted)[0]
    if free.has_sigma:
        eta = x @ params[:-1]
        residual, size = (
            (y - eta, abs(y).max())
            if isinstance(family, Gaussian)
            else (
                y / np.exp(eta) - 1,
                1.0,
            )
        )
        spread = np.linalg.norm(root * residual)
        if not spread > 1e-13 * size:
            raise ConvergenceError(
                f"The model {model.formula.text!r} fits its {counted(len(y), 'complete row')} "
                "exactly, so its sigma is not identified. Use fewer terms, or wider `cells`."
            )
        params[-1] = np.log(spread)
    return params
