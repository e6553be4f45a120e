"""Read the arguments of a test that compares groups."""

import numpy as np
from numpy.typing import ArrayLike

from skcr._input import Label, OutcomeLike, check_aligned, check_number, encode_groups
from skcr.outcomes import Outcome, parse_y


def read_comparison(
    user: str, y: OutcomeLike, group: ArrayLike, strata: ArrayLike | None, rho: float
) -> tuple[Outcome, np.ndarray, list[Label], np.ndarray | None]:
    """Give the outcome, the groups' codes and labels, and the codes of any strata."""
    check_number("rho", rho, -np.inf)
    outcome = parse_y(y, accept=("exact",), user=user, pieces=True).observed()
    check_aligned(y=y, group=group, strata=strata)
    codes, labels = encode_groups(group, "group")
    if len(labels) < 2:
        raise ValueError(f"group has the one value {labels[0]!r}. Give two or more.")
    stratum = None if strata is None else encode_groups(strata, "strata", None)[0]
    return outcome, codes, labels, stratum
