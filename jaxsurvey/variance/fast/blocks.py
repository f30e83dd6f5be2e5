"""Fixed rows in blocks of one shape, so that cores share a sum and like sizes share its kernel."""

import dataclasses
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial, reduce
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from ...rows import View
from ...runtime import bucket, empty, padded, to_host

_CHUNK = 2**11  # rows
_LEAST_CHUNKS = 8  # in a block
_MOST_BLOCKS = 16
_LONG_BLOCK = 2**17  # rows; beyond, longer chunks add little padding


class Blocks:
    """The last block may repeat rows of the one before, which then have no weight in it."""

    def __init__(self, view: View, length: int, most: int = _MOST_BLOCKS) -> None:
        self._view, self._size, self._chunk = view, bucket(length), bucket(length)
        if len(view.inside) > view.chunk:
            count = min(most, _MOST_BLOCKS, -(-length // (_LEAST_CHUNKS * _CHUNK)))
            self._chunk = _CHUNK * (4 if length > count * _LONG_BLOCK else 1)
            self._size = -(-length // (count * self._chunk)) * self._chunk
        self._new = [slice(k, min(k + self._size, length)) for k in range(0, length, self._size)]
        self._firsts = [max(0, min(x.start, len(view.inside) - self._size)) for x in self._new]
        self._every_kth = slice(0, length, len(self._new))
        self.views = [self._of(slice(first, first + self._size)) for first in self._firsts]

    def __len__(self) -> int:
        return len(self.views)

    def cut(self, columns: Sequence[NDArray[Any]], block: int, dtype: type = float) -> NDArray[Any]:
        """Columns × the rows of a block, with 0 for those that are repeated or padding."""
        new = self._new[block]
        return self._placed(columns, new, new.start - self._firsts[block], dtype)

    @cached_property
    def sample(self) -> View:
        """One more block, of rows from all the others."""
        return self._of(self._every_kth)

    def sampled(self, weights: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """As `cut` for the `sample`, whose weights then stand for all rows."""
        found = self._placed(weights, self._every_kth, 0, float)
        found *= len(self)
        return found

    def _placed(
        self, columns: Sequence[NDArray[Any]], rows: slice, skipped: int, dtype: type
    ) -> NDArray[Any]:
        result, end = empty((len(columns), self._size), dtype), skipped + len(columns[0][rows])
        result[:, :skipped] = result[:, end:] = 0
        for target, column in zip(result, columns, strict=True):
            target[skipped:end] = column[rows]
        return result

    def _of(self, rows: slice) -> View:
        view, size = self._view, self._size
        inside = padded(np.asarray(view.inside)[rows], size)
        frozen = jax.tree.map(partial(stretch, rows, size), view.frozen)
        return dataclasses.replace(
            view, inside=inside, listed=inside, frozen=frozen, chunk=self._chunk
        )


def stretch(rows: slice, size: int, values: NDArray[Any]) -> NDArray[Any]:
    """Some rows in one piece of memory, with the first repeated up to `size`."""
    own = values[rows]
    return own if len(own) == size and own.flags.c_contiguous else padded(own, size, own[0])


@np.errstate(all="ignore")  # As in a kernel, the caller finds what is not finite.
def added(parts: Iterable[Any]) -> Any:
    """The sum of pytrees, in NumPy."""
    add: Callable[[Any, Any], Any] = partial(jax.tree.map, operator.add)
    return reduce(add, map(to_host, parts))
