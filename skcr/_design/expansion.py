"""Expand a formula's products into terms, with each factor coded so that none is redundant."""

from collections.abc import Iterator
from itertools import product
from math import prod
from typing import Any, NamedTuple

import numpy as np

from skcr._design.factors import find_level
from skcr._design.grammar import check_term_count
from skcr._design.transforms import Coded, contrasts
from skcr._input import Label, preview

# The factors of a product by number, each with whether it leaves out a reference.
_Scope = tuple[tuple[int, bool], ...]


class Part(NamedTuple):
    """One of the things that a term multiplies, with its `columns` of X.

    Its `kind` is "number"; "level", which is set against the `reference`; "within", for the rows
    of one `level`; or "contrast", for a factor with another coding.
    """

    name: str
    columns: list[int]
    kind: str = "number"
    level: str = ""
    reference: str = ""


class Term(NamedTuple):
    """One column of a design: its `name`, the `variable` that it is part of, and X's `columns`."""

    name: str
    variable: str
    columns: list[int]
    parts: list[Part]


class Choice(NamedTuple):
    """One column of a factor: its `part`, what is added to its name, and how to `pick` it."""

    part: Part
    suffix: str
    pick: Any


def pick_column(value: Any, pick: Any) -> np.ndarray:
    """Take a number, a spline's column by name, a level by position, or a score for each level."""
    if not isinstance(value, Coded):
        return (value if pick is None else value[pick]).to_numpy(float)
    return np.array(pick)[value.codes] if isinstance(pick, list) else value.codes == pick


def reference_first(factor: Coded) -> list[Label] | None:
    """List the levels with the reference first; None for a coding that has none."""
    coding, levels, known = factor.coding, factor.levels, contrasts()
    if coding is not None and not isinstance(coding, known["contr.treatment"]):
        return None
    base = getattr(coding, "base", unset := known["contr.treatment"]().base)
    found = find_level(base, levels)
    if base is unset:
        found = [levels[-isinstance(coding, known["contr.SAS"])]]
    if not found:
        raise ValueError(f"the reference {base!r} is none of the levels {preview(levels, 10)}")
    return [found[0], *(v for v in levels if v is not found[0])]


def choices(value: Any, part: Part, reduced: bool) -> list[Choice]:
    """List a factor's columns. One with a single level keeps it, and so is reported as constant."""
    if isinstance(value, dict):
        return [Choice(part._replace(level=key), f"[{key}]", key) for key in value]
    if not isinstance(value, Coded):
        return [Choice(part, "", None)]
    levels, ordered = value.levels, reference_first(value)
    if reduced and ordered is None and len(levels) > 1:
        coding = value.coding
        coding = coding if hasattr(coding, "apply") else contrasts()["contr.custom"](coding)
        form, matrix = (
            coding.get_factor_format(levels, True),
            coding.get_coding_matrix(levels, True),
        )
        marks = (form.format(name="", field=field) for field in matrix.columns)
        scores = matrix.to_numpy(float).T.tolist()
        return [
            Choice(part._replace(kind="contrast", level=m[1:-1]), m, own)
            for m, own in zip(marks, scores)
        ]
    base, kind = (ordered or levels)[0], "level" if reduced else "within"
    return [
        Choice(part._replace(kind=kind, level=str(v), reference=str(base) * reduced), f"[{v}]", k)
        for k, v in enumerate(levels)
        if not reduced or v is not base or len(levels) == 1
    ]


def _merged(scopes: list[_Scope]) -> list[_Scope]:
    """A scope with a reduced factor, and the same without it, are one scope with all its levels."""
    kept: list[_Scope] = []
    for scope in sorted(scopes, key=len):
        for other in kept:
            extra = set(scope) - set(other)
            if len(extra) == 1 == len(scope) - len(other) and min(extra)[1]:
                whole = tuple((k, reduced and (k, reduced) not in extra) for k, reduced in scope)
                kept = _merged([*(own for own in kept if own != other), whole])
                break
        else:
            kept.append(scope)
    return kept


def _scopes(products: list[list[int]], values: list, n_columns: int) -> Iterator[list[_Scope]]:
    """Give each product the scopes that earlier ones, and the baseline, do not span."""
    spanned: set[frozenset] = {frozenset()}
    for own in products:
        ways = [
            [((k, True),), ()] if isinstance(values[k], Coded) else [((k, False),)] for k in own
        ]
        check_term_count(prod(map(len, ways)) * 8, n_columns)
        new = [s for way in product(*ways) if frozenset(s := sum(way, ())) not in spanned]
        spanned.update(map(frozenset, new))
        yield _merged(new)


def expand(
    products: list[list[int]], values: list, parts: list[Part]
) -> Iterator[tuple[Term, list[tuple[int, Any]]]]:
    """Yield each term, with the (factor, pick) pairs that it multiplies.

    The products list their factors by number, and each factor has one of `values` and `parts`.
    """
    n_columns, count = len({k for part in parts for k in part.columns}), 0
    for own, scopes in zip(products, _scopes(products, values, n_columns)):
        variable = ":".join(parts[k].name for k in own)
        columns = list(dict.fromkeys(c for k in own for c in parts[k].columns))
        for scope in scopes:
            offered = [choices(values[k], parts[k], reduced) for k, reduced in scope]
            for (k, reduced), options in zip(scope, offered if len(scope) > 1 else ()):
                if reduced and len(values[k].levels) == 1:
                    # A copy of the other factor would take half of a penalised effect.
                    options[0] = options[0]._replace(pick=-1)
            check_term_count(count := count + prod(map(len, offered)), n_columns)
            # The first factor changes fastest, as in R.
            for chosen in (way[::-1] for way in product(*offered[::-1])):
                name = ":".join(one.part.name + one.suffix for one in chosen)
                picks = [(k, one.pick) for (k, _), one in zip(scope, chosen)]
                yield Term(name, variable, columns, [one.part for one in chosen]), picks
