"""The wording that errors and warnings share."""

from collections.abc import Iterable
from itertools import islice
from typing import Any

import numpy as np

CURE_FOR_GAPS = "For effects and their limits, wrap the model in MultipleImputationRegressor."


def preview(values: Iterable[Any], limit: int = 5) -> str:
    """List the first few values, as the user would type them."""
    first = list(islice(values, limit + 1))
    shown = [repr(v.item() if isinstance(v, np.generic) else v) for v in first[:limit]]
    return ", ".join(shown) + (", ..." if len(first) > limit else "")


def within(name: str | None) -> str:
    """Give " in group 'a'" or the like; nothing for all rows."""
    return f" in {name}" if name else ""


def describe_rows(mask: np.ndarray, values: Any = None) -> str:
    """Say how many rows `mask` marks, where they are, and what they hold."""
    rows = np.flatnonzero(mask)
    plural = "" if len(rows) == 1 else "s"
    held = "" if values is None else f"; received {preview(np.asarray(values)[rows])}"
    return f"{len(rows)} row{plural} (position{plural} {preview(rows)}{held})"


def refuse_rows(mask: np.ndarray, fault: str, cure: str, values: Any = None) -> None:
    """Raise a ValueError that names the marked rows, if there are any."""
    if mask.any():
        raise ValueError(f"{fault} in {describe_rows(mask, values)}. {cure}")


def refuse_missing(missing: np.ndarray, name: str) -> None:
    """Raise a ValueError for missing values, recognising a spreadsheet's empty tail."""
    if not missing.any():
        return
    count = int(missing.sum())
    cure = (
        "Rows are never dropped for you: fill the values in, or remove those rows "
        "from every input, for example with `frame.dropna(subset=[...])`."
    )
    if name == "status":
        cure += (
            " If a blank means that there was no event, fill in the censoring label. But if only "
            "the "
            "cause of an event is unknown, removing its row lowers every curve: "
            "pass `unknown=np.nan`, and fit a MultipleImputationRegressor."
        )
    elif name.endswith(" of X") or name.startswith(("strata", "by=")):
        cure += f" {CURE_FOR_GAPS} For prediction alone, use an imputer or HazardBoostingRegressor."
    elif name == "time":
        cure += (
            " A time is never imputed. If it is known to lie between two others, give those to "
            "`make_interval_y`."
        )
    if count < len(missing) and missing[-count:].all():
        cure += (
            " They are the last rows. If these are empty trailing rows of a "
            f"spreadsheet, read it with `pd.read_csv(..., nrows={len(missing) - count})`"
            f" or `skipfooter={count}`, keeping `skip_blank_lines=True`."
        )
    refuse_rows(missing, f"{name} is missing (NaN)", cure)
