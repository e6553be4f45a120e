"""What a panel says beside its curves: tables of counts, and a p-value."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from skcr._input import Label, check_number
from skcr._numerics.core import read_step
from skcr._printing import format_p
from skcr.outcomes import RELATIVE_CAUSES, cause_position
from skcr.plotting._count_table import CountTable
from skcr.plotting._curve_data import EVENT_FREE
from skcr.plotting._curve_styles import CurveStyles
from skcr.plotting._panel import MOST_IN_LEGEND, Item


def count_table(
    title: str, style: CurveStyles, items: list[Item], counts: dict[Label, np.ndarray], legend: bool
) -> CountTable:
    """Tabulate the `counts` of the groups that `items` are of."""
    groups = list(dict.fromkeys(curve.group for curve, *_ in items))
    names = ["" if group is None else style.name("group", group) for group in groups]
    keys = [{k: v for k, v in look.items() if k in ("color", "linestyle")} for *_, look in items]
    keyed = legend and 1 < len(groups) == len(items) <= MOST_IN_LEGEND
    return CountTable(title, names, [counts[group] for group in groups], keys if keyed else None)


def event_tables(
    style: CurveStyles, items: list[Item], ticks: np.ndarray, legend: bool
) -> list[CountTable]:
    """Tabulate the cumulative events of each cause among `items`."""
    tables, causes = [], dict.fromkeys(c.cause for c, *_ in items if c.cause != EVENT_FREE)
    for cause in causes:
        own = [item for item in items if item[0].cause == cause]
        counts = {c.group: read_step(c.time, np.asarray(c.n_events), ticks) for c, *_ in own}
        title = "Cumulative events" + f": {style.name('cause', cause)}" * (len(causes) > 1)
        if cause in RELATIVE_CAUSES:
            return [count_table("Cumulative deaths of any cause", style, own, counts, False)]
        title += " (sum of weights)" * (np.asarray(own[0][0].n_events).dtype.kind == "f")
        tables.append(count_table(title, style, own, counts, legend))
    return tables


# What a panel prints as its test: `True`, a p-value, or a table by cause.
PValues: TypeAlias = bool | float | pd.DataFrame | None


def written(p: float) -> str:
    """Write "p = 0.03" or "p < 0.001"."""
    text = format_p(p) or "NaN"
    return f"p {text[0]} {text[1:]}" if text[0] in "<>" else f"p = {text}"


def p_text(style: CurveStyles, items: list[Item], p_value: PValues, survival: bool) -> str:
    """Write the p-value of each cause among `items`."""
    if p_value is None or p_value is False:
        return ""
    if p_value is True:
        raise ValueError(
            "A test needs `from_estimator` with an AalenJohansenCIF or IntervalCIF that has "
            "groups. Otherwise pass the p-value itself."
        )

    if not isinstance(p_value, pd.DataFrame):
        check_number("p_value", p_value, 0, 1)
        return written(p_value)
    if "statistic" not in p_value:
        raise ValueError("p_value must be a table from a test. From another, give the number.")
    # Only the log-rank test has a row for all causes together, beside those of each.
    of_all = p_value.index[0] == "all" and (len(p_value) > 1 or "horizon" in p_value)
    if survival and not of_all:
        raise ValueError(
            "This is no table from `logrank_test` or `survival_test`. Give one, or the number."
        )
    test = "Log-rank test" if of_all else "Gray's test"
    if "horizon" in p_value:
        test = f"Test up to time {p_value['horizon'].iloc[0]:.3g}"
    if survival:
        return f"{test}: {written(p_value['p_value'].iloc[0])}"
    causes, p = list(dict.fromkeys(curve.cause for curve, *_ in items)), p_value["p_value"]
    names = [f", {style.name('cause', cause)}" * (len(causes) > 1) for cause in causes]
    found = (p.iloc[cause_position(cause, p.index.tolist())] for cause in causes)
    return "\n".join(f"{test}{name}: {written(own)}" for name, own in zip(names, found))
