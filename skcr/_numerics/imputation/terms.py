"""Terms that can be worked out again when a row takes another row's value of some column."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

# Some columns, and a function of them: its value in each row if it is one column, or else a
# function of the rows that each column's value comes from.
Atom = tuple[tuple[int, ...], np.ndarray | Callable[[dict[int, np.ndarray]], np.ndarray]]


@dataclass(frozen=True)
class Terms:
    """Each term is a product of atoms, less its `center` and over its `scale`."""

    products: Sequence[Sequence[Atom]]
    center: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, products: Sequence[Sequence[Atom]], source: Mapping[int, np.ndarray]) -> Self:
        """Standardise by the table in which column k has the values of the rows `source[k]`."""
        plain = cls(products, np.zeros(len(products)), np.ones(len(products)))
        if not products:
            return plain
        values = plain.read(range(len(products)), source)
        varies = np.ptp(values, axis=1) > 1e-14 * np.abs(values[:, 0])
        return replace(
            plain, center=values.mean(axis=1), scale=np.where(varies, values.std(axis=1), 1)
        )

    def columns(self, j: int) -> set[int]:
        """Give the columns that term j is made from."""
        return {k for columns, _ in self.products[j] for k in columns}

    def using(self, column: int) -> list[int]:
        """List the terms that a column is part of."""
        return [j for j in range(len(self.products)) if column in self.columns(j)]

    def read(self, which: Sequence[int], source: Mapping[int, np.ndarray]) -> np.ndarray:
        """Give some terms, (len(which), ...), for `source`s of any shapes that broadcast."""
        shape = np.broadcast_shapes(*(own.shape for own in source.values()))
        result = np.ones((len(which), *shape))
        for values, j in zip(result, which):
            for columns, atom in self.products[j]:
                if isinstance(atom, np.ndarray):
                    values *= atom[source[columns[0]]]
                else:
                    rows = {k: np.broadcast_to(source[k], shape).ravel() for k in columns}
                    values *= atom(rows).reshape(shape)
            values -= self.center[j]
            values /= self.scale[j]
        return result
