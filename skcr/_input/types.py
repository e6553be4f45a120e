"""Names for what users may pass. The rest of this package turns each into checked arrays."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from os import PathLike
from typing import IO, Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.model_selection import BaseCrossValidator


class Frame(Protocol):
    """A table with named columns, as of polars or Arrow."""

    @property
    def columns(self) -> Sequence[object]: ...

    def __len__(self) -> int: ...


# The user's name for a cause, group, stratum or level: text, a number, or a tuple of them.
Label: TypeAlias = Hashable
# One label, or several.
Labels: TypeAlias = Label | Iterable[Label]
# X, with one row a subject. It is None for a model without covariates.
TableLike: TypeAlias = pd.DataFrame | Frame | ArrayLike | sparse.sparray | sparse.spmatrix | None
# y: a structured array from `make_y` and its siblings, or a frame with the same columns.
OutcomeLike: TypeAlias = np.ndarray | pd.DataFrame | Frame
# A column of X, by name or by position; or several.
Column: TypeAlias = str | int
Columns: TypeAlias = Column | Sequence[Column]
# By the name of a term: its column, and the function of time that multiplies it.
TimeTerms: TypeAlias = Mapping[str, tuple[Column, Callable[[np.ndarray], ArrayLike]]]
# The sieve's link: a name or a number, for all causes or for each.
Links: TypeAlias = str | float | Sequence[str | float] | Mapping[Label, str | float]
# A standard population: its name, or weights by lower age limit.
AgeStandard: TypeAlias = str | Mapping[float, float] | pd.Series
Seed: TypeAlias = int | np.random.RandomState | np.random.Generator | None
# `cv`: a number of folds, a splitter, or the training and test rows of each fold.
Folds: TypeAlias = int | BaseCrossValidator | Iterable[tuple[ArrayLike, ArrayLike]] | None
Scorer: TypeAlias = str | Callable[..., float] | None
Scoring: TypeAlias = Scorer | Sequence[Scorer] | Mapping[Label, Scorer]
# The arguments of an estimator's `fit`, by name.
FitParams: TypeAlias = Mapping[str, Any]


# Where to write a table. None gives the text back.
Target: TypeAlias = str | PathLike | IO | None
