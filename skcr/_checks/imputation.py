"""There is enough to impute from, the chains have settled, and the imputations are enough."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
from scipy.special import stdtrit

from skcr._checks.convergence import check_convergence
from skcr._checks.finding import Finding, check
from skcr._checks.terms import check_distinct_terms
from skcr._input import Label, Note, preview, report
from skcr._numerics.imputation import beyond_range, slowness
from skcr.exceptions import ConvergenceWarning, DataWarning, InferenceWarning, SmallSampleWarning

_FEWEST_OBSERVED = 20


@check("Levels to impute from", DataWarning, replicates=False)
def check_rare_levels(name: str, once: list[Label]) -> Finding | None:
    """One row cannot show who has a level, or what it does."""
    if not once:
        return None
    return Finding(
        f"Column {name!r} of X has the level {preview(once)} only once. Neither its effect nor its "
        "share of the gaps can be learnt from one row.",
        "Correct it if it is a slip, or merge it with another level.",
        repr(name),
    )


@check("Values to impute from", SmallSampleWarning, replicates=False)
def check_observed(name: str, count: int) -> Finding | None:
    """The imputed values are taken from the observed ones."""
    if count >= _FEWEST_OBSERVED:
        return None
    return Finding(
        f"Only {count} value(s) of {name} are known, which is too few to impute the others from.",
        "Leave it out of the analysis, or find more of its values.",
        name,
        -count,
    )


@check("Values to impute from", SmallSampleWarning, replicates=False)
def check_seen_everywhere(
    name: str, missing: np.ndarray, cells: Iterable[tuple[str, np.ndarray]]
) -> Finding | None:
    """Where something is all but never known, no data say what it is. `cells` name some rows."""
    counts = [(int(missing[rows].sum()), len(rows), cell) for cell, rows in cells]
    blind = [own for own in counts if own[0] >= max(10, 0.96 * own[1], own[1] - _FEWEST_OBSERVED)]
    if not blind:
        return None
    count, size, cell = max(blind)
    return Finding(
        f"Where {cell}, {name} is missing in {count} of {size} cases. What is imputed there rests "
        "on "
        "the other subjects alone, and may be far off, whatever the limits say.",
        "Leave those subjects or times out of the analysis, or find some of their values.",
        name,
        count,
    )


@check("Values to impute from", SmallSampleWarning, replicates=False)
def check_within_range(
    name: str, values: np.ndarray, others: np.ndarray, cells: Iterable[tuple[str, np.ndarray]]
) -> Finding | None:
    """No imputed value lies beyond the observed ones, even where the `others` (p, n) put it there.

    In simulations the bias is about half an error once 1.2 sqrt(n) values belong there. Normal
    scores, which suit any skew, find only about half of them.
    """
    chances, missing = beyond_range(values, others), np.isnan(values)
    n, by_chance = len(values), 2 * missing.sum() / (~missing).sum()
    if (chances.sum(axis=1) * [1, 2]).max() < max(1.2 * np.sqrt(n), 0.03 * n, 6 * by_chance):
        return None
    count = (chance := chances[chances.sum(axis=1).argmax()]).sum()
    _, cell = max((chance[rows].sum() / np.sqrt(len(rows) or 1), cell) for cell, rows in cells)
    return Finding(
        f"Going by the other columns, about {count:.0f} of the missing values of {name} lie beyond "
        f"all that were observed, above all where {cell}. No imputed value does, so effects may be "
        "biased, whatever the limits say.",
        "Leave those subjects out of the analysis, or find some of their values.",
        name,
        count,
    )


def unknown_stretch(time: np.ndarray, unknown: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """Give the longest run of events whose causes are all unknown, if it is too long for chance."""
    order = np.argsort(time, kind="stable")
    known = np.concatenate([[-np.inf], np.unique(time[~unknown]), [np.inf]])
    between = np.searchsorted(known, time) * ~np.isin(time, known)
    rows = order[between[order] == np.bincount(between, minlength=2)[1:].argmax() + 1]
    if len(rows) < 0.03 * len(time) or unknown.mean() ** len(rows) * len(time) > 0.001:
        return []
    return [(f"the time is from {time[rows[0]]:.4g} to {time[rows[-1]]:.4g}", rows)]


@check("Chains of imputation", ConvergenceWarning, replicates=False)
def check_chains(traces: np.ndarray, names: list[str]) -> Finding:
    """The chains share their start, and must have forgotten it. `traces` is (m, rounds, names)."""
    m, rounds = traces.shape[:2]
    if m * (rounds - 1) < 8:
        return Finding(
            f"{m} chains of {rounds} round(s) are too few to tell whether they have settled.",
            "Raise `n_iter` to 10.",
        )
    slope, error = slowness(traces)
    worst = int(
        np.argmax(least := slope - stdtrit(m * (rounds - 1) - 2, 1 - 0.05 / len(names)) * error)
    )
    if max(least[worst], 0) ** rounds < 0.1:
        return Finding(f"The chains settled within their {rounds} rounds.")
    needed = max(10 * np.ceil(np.log(0.05) / np.log(min(slope[worst], 0.985)) / 10), 2 * rounds)
    return Finding(
        f"The chains of imputation have not settled: {names[worst]} still depends on where they "
        f"started. So the estimates may be biased, and their limits too narrow.",
        f"Raise `n_iter` to {needed:.0f}.",
    )


@check("Number of imputations", InferenceWarning, replicates=False)
def check_imputations(shares: np.ndarray, names: list[str], m: int) -> Finding | None:
    """Another seed moves an estimate by sqrt(share / m) of its error: under a fifth."""
    if m == 1 or not np.isfinite(shares).any():
        return None
    share = shares[worst := int(np.nanargmax(shares))]
    if m >= 27 * share:
        return Finding(
            f"{m} imputations are enough: the gaps cause up to {share:.0%} of a variance."
        )
    return Finding(
        f"The gaps cause {share:.0%} of the variance of {names[worst]}, and {m} imputations are "
        "too "
        f"few for that: another seed would move the estimate by about {np.sqrt(share / m):.2f} of "
        "its standard error.",
        f"Raise `n_imputations` to {max(30, 10 * np.ceil(10 * share)):.0f}.",
    )


def review_imputed_fits(found: list[list[Note]]) -> None:
    """Report the faults of half of the fits or more, and any that cost a fit a coefficient.

    Among many fits, one would often fail a test by chance. Slips are told once, by the first.
    """
    failures = Counter(t for notes in found for t in {own.topic for own in notes if own.failed})
    grave = check_convergence.name, check_distinct_terms.name
    report(note for note in found[0] if not note.topic)
    report(
        note
        for notes in found
        for note in notes
        if note.topic
        and (not note.failed or note.topic in grave or 2 * failures[note.topic] >= len(found))
    )
