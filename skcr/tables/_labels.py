"""The user's `labels` for variables, levels, groups and causes."""

from collections.abc import Iterable, Mapping
from typing import Any

from skcr._input import Label, preview, warn_of_input
from skcr._printing import is_answer, name_group


class Names:
    """Looks up new names, and remembers what was asked for."""

    def __init__(self, labels: Mapping[Label, Label] | None) -> None:
        if not isinstance(labels, Mapping | None):
            raise TypeError('labels must be a dict, such as {"age": "Age", ("sex", 0): "Female"}.')
        self._labels, self._asked = labels or {}, dict[Label, None]()

    def __call__(self, *keys: Label, default: str) -> str:
        """Give the label of the first of the `keys` that has one."""
        self._asked |= dict.fromkeys(keys)
        return next((str(self._labels[key]) for key in keys if key in self._labels), default)

    def variable(self, name: Label) -> str:
        """Name a column."""
        return self(name, default=str(name))

    def levels(self, variable: Label, values: Iterable[Label]) -> list[str]:
        """Name the levels of a column."""
        return distinct_names(
            self((variable, own), (variable, str(own)), default=name_group(own)) for own in values
        )

    def groups(self, columns: list[str], values: Iterable[Any]) -> list[str]:
        """Name the groups that some columns form. A bare number gets its column's name."""
        names = []
        for value in values:
            parts = []
            for column, own in zip(columns, value if len(columns) > 1 else (value,)):
                title = self.variable(column)
                plain = own if isinstance(own, str) else f"{title} {name_group(own)}"
                plain = f"{title}: {own}" if is_answer(own) else plain
                parts.append(self((column, own), (column, str(own)), default=plain))
            bare = [value] if isinstance(value, str | tuple) else []
            names.append(self(("group", value), *bare, default=", ".join(parts)))
        return distinct_names(names)

    def review(self) -> None:
        """Warn of the labels that nothing asked for."""
        if unknown := [key for key in self._labels if key not in self._asked]:
            warn_of_input(
                f"{preview(unknown)} in labels matches nothing in the table.",
                f"Give keys such as {preview(self._asked, 12)}.",
            )


def distinct_names(names: Iterable[str]) -> list[str]:
    """Refuse a name that stands for two things."""
    listed = list(names)
    if len(set(listed)) < len(listed):
        twice = dict.fromkeys(name for name in listed if listed.count(name) > 1)
        raise ValueError(
            f"The table would have {preview(twice)} twice. Give each a name of its own in `labels`."
        )
    return listed
