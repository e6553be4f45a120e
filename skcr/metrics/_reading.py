"""Choose how an outcome is scored."""

from numpy.typing import ArrayLike

from skcr._input import Label, OutcomeLike, TableLike
from skcr.inference import pseudo_kind
from skcr.metrics._pseudo import PseudoTruth
from skcr.metrics._truth import Truth
from skcr.metrics._weighted import WeightedTruth
from skcr.outcomes import LifeTable, first_events


def read_truth(
    user: str,
    y: OutcomeLike,
    cause: Label,
    sample_weight: ArrayLike | None,
    censoring: TableLike,
    life_table: LifeTable | None,
    *,
    trusted: bool = False,
    by_time: bool = False,
) -> Truth:
    """Weight exact times for censoring, and give all else its pseudo-values."""
    kind = pseudo_kind(y := first_events(y, user), life_table)
    given = y, kind, cause, sample_weight, user, trusted, censoring, by_time
    return WeightedTruth(*given) if kind == "exact" else PseudoTruth(*given, life_table=life_table)
