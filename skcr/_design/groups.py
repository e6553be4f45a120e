"""The groups that `by=` and `strata=` form."""

from typing import Any

from skcr._input import MAX_GROUPS, Table, crossed


def group_labels(table: Table, columns: list[int], argument: str = "by") -> Any:
    """Give each row's group: a value, or a tuple where there are several columns."""
    if not columns:
        raise ValueError(f"{argument} is empty. Name a column of X, or pass None.")
    if len(columns) == 1:
        return table.column(columns[0])
    own = {table.names[k]: table.column(k) for k in columns}
    return crossed(own, argument, MAX_GROUPS if argument == "by" else None)
