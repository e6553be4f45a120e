"""Every kind of subject could have had each treatment, and weighting makes the arms alike."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skcr._checks.finding import Finding, check
from skcr._input import Label
from skcr._sample import Sample
from skcr.exceptions import ModelWarning


@check("Overlap of the arms", ModelWarning)
def check_overlap(
    sample: Sample,
    labels: Sequence[Label],
    chance: np.ndarray,
    arms: pd.DataFrame | None,
    target: int | None,
) -> Finding:
    """Judge each row's `chance` of each arm, and the `arms` after any weighting by it.

    With a `target` arm, only its members need their like in the other arms.
    """
    share, arm = sample.share, np.asarray(sample.rows.group)
    sizes, wanted = np.bincount(arm, share), share
    if target is not None:
        wanted = share * (arm == target) / sizes[target]
    lacking = wanted @ (chance < 0.05 * sizes) * (np.arange(len(sizes)) != target)
    cure = (
        "Nothing is trimmed. Keep only the kinds of subject who could get any arm, and leave out "
        "of X what predicts the treatment but not the outcome."
    )
    if arms is not None:
        cure += (
            " A flexible `propensity` can also do this by overfitting: penalise it, or wrap it in "
            "CalibratedClassifierCV."
        )
    if lacking.max() > 0.1:
        return Finding(
            f"The arms barely overlap: {lacking.max():.0%} of the subjects are of a kind that "
            f"almost never gets {labels[lacking.argmax()]!r}, so their risk under it is a guess.",
            cure,
        )
    if arms is not None:
        # Sampling weights lower the effective size by themselves.
        kept = (arms["effective_size"] / arms["n"]).to_numpy() * len(share) * (share @ share)
        if kept.min() < 0.1:
            worst = arms.iloc[kept.argmin()]
            return Finding(
                f"The arms barely overlap: a few weights dominate, so that the {worst['n']:.0f} "
                f"subjects of arm {labels[kept.argmin()]!r} count as "
                f"{worst['effective_size']:.0f}.",
                cure,
            )
    return Finding("Nearly every kind of subject is found in each arm.")


@check("Balance of the arms", ModelWarning)
def check_balance(balance: pd.DataFrame, arms: pd.DataFrame) -> Finding | None:
    """After weighting, no covariate should differ by more than chance allows."""
    gaps, noise = balance["after"].abs(), 3 * np.sqrt(2 / arms["effective_size"].min())
    if not gaps.max() > 0.1 + noise:
        return None
    return Finding(
        f"After weighting, the arms still differ by {gaps.max():.2f} standard deviations in "
        f"{balance.loc[gaps.idxmax(), 'covariate']!r}; see `balance`.",
        "Give `propensity` that column, or let it fit curves and interactions without learning "
        "the rows by heart.",
    )


@check("Propensity at the start", ModelWarning)
def check_entry_weights(takes_weights: bool) -> Finding | None:
    """Late entrants are survivors, so the propensity model needs weights that undo that."""
    if takes_weights:
        return None
    return Finding(
        "With delayed entry, `propensity` must be fitted with weights, and this one takes none. It "
        "then mistakes survival until entry for confounding, which biases the effect.",
        "Use a classifier that takes `sample_weight`, such as LogisticRegression.",
    )
