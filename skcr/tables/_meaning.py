"""What a term's coefficient stands for: in which unit, and for whom or when it holds."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from sklearn.base import BaseEstimator

from skcr._design import Part
from skcr._input import Label, Table, as_series, feature_names, kind_of
from skcr._pipelines import final_feature_names, final_step
from skcr.inference import Origin


class Caption(NamedTuple):
    """A row's `level`, the (variable, value) pairs that it holds `at`, and any other `remarks`."""

    level: str
    at: tuple[tuple[str, str], ...] = ()
    remarks: tuple[str, ...] = ()

    def text(self, level: Label, labels: Mapping[Label, Label]) -> Label:
        """Write it out, with `level` in place of its own."""
        if not (self.at or self.remarks):
            return level
        at = ", ".join(f"{labels.get(k, k)} = {labels.get((k, v), v)}" for k, v in self.at)
        return ", ".join(filter(None, [str(level), at and f"at {at}", *self.remarks]))


class Meanings:
    """Reads a fitted model. `origins` tells of its columns, by a pipeline's names."""

    def __init__(self, fitted: BaseEstimator, origins: Mapping[str, Origin]) -> None:
        model = self.model = final_step(fitted)
        self.names = feature_names(model)
        self._called = final_feature_names(fitted) or self.names
        self.origins = [origins.get(name, Origin()) for name in self._called]
        self.parts: list[list[Part]] = model.term_parts_
        self.varying = model.terms_["varying"].to_numpy()
        self.sources = [set(own) for own in model.terms_["columns"]]
        self.variables = model.terms_["variable"].tolist()
        self._users: dict[int, list[int]] = {}
        for j, own in enumerate(self.sources):
            for k in own:
                self._users.setdefault(k, []).append(j)

    def hypothesis(self, j: int) -> tuple[list[int], np.ndarray]:
        """Give the terms, and the sums of them, that are 0 if term j's variable has no effect.

        They are all terms that use its columns; of a time term, only its own. Where another
        variable has an effect within each of its levels, those effects need only be equal.
        """
        columns, variables = self.sources[j], self.variables
        terms = [k for k in self._users[min(columns)] if columns <= self.sources[k]]
        if self.varying[j]:
            terms = [k for k in terms if variables[k] == variables[j]]
        elif len(columns) == 1:
            products = self.origins[min(columns)].products
            made = (k for c in self._users if self._called[c] in products for k in self._users[c])
            terms = sorted({*terms, *made})
        unit, sums, first = np.eye(len(terms)), [], dict[tuple, int]()
        for at, k in enumerate(terms):
            ours = [part for part in self.parts[k] if not columns.isdisjoint(part.columns)]
            if (
                variables[k] == variables[j]
                or not ours
                or any(part.kind != "within" for part in ours)
            ):
                sums.append(unit[at])
                continue
            rest = tuple((part.name, part.level) for part in self.parts[k] if part not in ours)
            if first.setdefault(rest, at) != at:
                sums.append(unit[at] - unit[first[rest]])
        return terms, np.array(sums)

    def _origin(self, part: Part, j: int) -> Origin:
        """Only a column as it stands can be put back into the user's unit."""
        own = [self.origins[k] for k in part.columns]
        if part.kind == "number" and (self.varying[j] or part.name == self.names[part.columns[0]]):
            return own[0]
        return Origin(changed=any(one.changed or one[:2] != (1, 0) for one in own))

    def slope(self, j: int) -> float:
        """Give what turns term j's coefficient into one for the user's units."""
        return float(np.prod([self._origin(part, j).slope for part in self.parts[j]]))

    def imputed(self, j: int) -> np.ndarray:
        """Mark the rows in which a column of term j was filled in."""
        marks = [own for k in self.sources[j] if (own := self.origins[k].imputed) is not None]
        return np.any(marks, axis=0)

    def _roles(self, j: int) -> list[Part]:
        """In a + a:b, which lacks b, the product is b's whole effect where the number a is 1."""
        parts = self.parts[j]

        def is_term(chosen: list[Part]) -> bool:
            others = (
                self.parts[k] for k in self._users[chosen[0].columns[0]] if not self.varying[k]
            )
            return any({p.name for p in own} == {p.name for p in chosen} for own in others)

        if len(parts) < 2 or any(part.kind == "within" for part in parts):
            return parts
        lone = [
            p for p in parts if p.kind == "number" and not is_term([q for q in parts if q is not p])
        ]
        if len(lone) == len(parts):
            return parts
        return [
            p._replace(kind="within", level="1") if p in lone and not p.level else p for p in parts
        ]

    def _conditions(self, j: int) -> tuple[list[tuple[Part, str, int]], list[str]]:
        """List the parts that term j holds at one value, each with its own term; and remarks."""
        parts = self._roles(j)
        own = [part for part in parts if part.kind != "within"] or parts
        held = [(part, part.level, j) for part in parts if part not in own]
        columns, remarks, timed = {k for part in parts for k in part.columns}, [], []
        for k in () if self.varying[j] else self._users[min(columns)]:
            theirs = self._roles(k)
            if not columns <= {c for part in theirs for c in part.columns}:
                continue
            if self.varying[k]:
                timed.append(self.variables[k])
                continue
            for part in theirs:
                if part.kind == "within" or set(part.columns) <= columns:
                    continue
                if not columns.isdisjoint(part.columns):
                    remarks.append(f"with {part.name} held fixed")
                elif part.kind == "contrast":
                    remarks.append(f"averaged over {part.name}")
                else:
                    zero = f"{round(self._origin(part, k).zero, 9):z.4g}"
                    held.append((part, part.reference if part.kind == "level" else zero, k))
        made = (name for k in columns for name in self.origins[k].products if name in self._called)
        remarks += [f"with {name} held fixed" for name in made]
        if timed:
            remarks.append(_when(self.model, timed))
        if any(
            self._origin(part, k).changed for part, _, k in [*((p, "", j) for p in parts), *held]
        ):
            remarks.append("as transformed")
        return held, remarks

    def caption(self, j: int) -> Caption:
        """Describe term j's row."""
        held, remarks = self._conditions(j)
        at = dict.fromkeys((part.name, value) for part, value, _ in held)
        levels = (part.level for part in self.parts[j] if (part.name, part.level) not in at)

        return Caption(":".join(filter(None, levels)), tuple(at), tuple(dict.fromkeys(remarks)))

    def rows(self, j: int, table: Table) -> np.ndarray:
        """Mark the model's rows of data in which term j's conditions hold."""
        held = self._conditions(j)[0]
        return np.all([self._rows_at(table, part, value) for part, value, _ in held], axis=0)

    def _rows_at(self, table: Table, part: Part, value: str) -> np.ndarray:
        """Mark the rows that have a level, or one of a column's two values; else all."""
        column = as_series(table.column(part.columns[0]), "X")
        same = np.zeros(len(column), dtype=bool)
        if part.name == self.names[part.columns[0]]:
            if kind_of(column) == "other" or hasattr(column, "cat"):
                same = (column.astype(str) == value).to_numpy()
            elif part.kind != "number":
                same = column.to_numpy(float, na_value=np.nan) == float(
                    {"True": "1", "False": "0"}.get(value, value)
                )
            elif column.nunique() == 2:
                same = np.isclose(column.to_numpy(float, na_value=np.nan), 0)
        return same if same.any() else ~same

    def note(self, j: int) -> str:
        """Say what the estimate is, if it is not a plain ratio or difference."""
        twice = "ratio of ratios" if self.model.ratio_name_ else "difference of differences"
        beside = [k for k in self._users[min(self.sources[j])] if not self.varying[k]]
        if self.varying[j] and hasattr(self.model, "reference_time_"):
            return "one term of its change with time"
        if self.varying[j]:
            return f"{twice}, " * bool(beside) + "per unit of f(t)"
        parts, alike = (
            self.parts[j],
            {self.variables[k] for k in beside if self.sources[k] == self.sources[j]},
        )
        if any(
            part.kind == "number" and (part.level or len(alike) > 1 == len(parts)) for part in parts
        ):
            return "one term of a curve"
        return twice if sum(part.kind != "within" for part in self._roles(j)) > 1 else ""


def _when(model: BaseEstimator, names: list[str]) -> str:
    """Say at which times the functions of some time terms are all 0."""
    if hasattr(model, "reference_time_"):
        return f"at time {model.reference_time_:.4g}"
    functions = [own[1] for name, own in model.time_terms.items() if str(name) in names]

    def values(times: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.array(
                [function(np.array(times, dtype=float)) for function in functions], float
            )

    times = model.times_
    if len(zero := np.flatnonzero(~values(times).any(axis=0))) > 1:
        if np.ptp(zero) < len(zero):
            return f"from time {times[zero[0]]:g} to {times[zero[-1]]:g}"
    else:
        grid = np.union1d(times, [0, 1])
        first = values(grid)[0]
        roots = list(grid[first == 0])
        for k in np.flatnonzero(np.sign(first[:-1]) * np.sign(first[1:]) < 0)[:1]:
            if np.isfinite(first[k]):
                roots.append(brentq(lambda t: values(np.array([t]))[0, 0], *grid[k : k + 2]))
        if roots and np.allclose(values(np.array(roots[:1])), 0):
            return f"at time {roots[0]:g}"
    return "where f(t) = 0"
