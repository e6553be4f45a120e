"""Repeat a trial on many data sets, and keep a table of the docs up to date."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

RESULTS = Path(__file__).parents[2] / "docs" / "results"


def _once(trial, seed, pattern):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            outcome = trial(seed)
        except ValueError as error:
            # A refusal prints no number, and counts as a warning.
            print(f"Data set {seed} was refused: {error}")
            return np.nan, True, np.nan
    outcome = outcome if isinstance(outcome, dict) else {"covered": outcome, "error": np.nan}
    warned = any(pattern in str(warning.message) for warning in caught)
    return np.mean(outcome["covered"]), warned, outcome["error"]


def repeat(trial, count, pattern=""):
    """Give the mean of `trial(seed)`, the share with a warning like `pattern`, and any bias."""
    trials = Parallel(n_jobs=-1)(delayed(_once)(trial, seed, pattern) for seed in range(count))
    covered, warned, errors = zip(*trials)
    # Of several estimates' biases, the largest.
    bias = pd.DataFrame(map(np.atleast_1d, errors)).mean().to_numpy()
    return np.nanmean(covered), np.mean(warned), bias[np.argmax(np.abs(bias))]


def update(name, labels, rows, measure):
    """Run `measure(*row)` for the rows that the command line asks for, and rewrite the table.

    A row begins with its `labels`. Rows that are not run keep their last figures.
    """
    parser = argparse.ArgumentParser()
    parser.add_argument("only", nargs="*", help="run the rows that have one of these texts")
    only, path, table = parser.parse_args().only, RESULTS / f"{name}.csv", []
    last = pd.read_csv(path, dtype=str, keep_default_na=False).set_index(labels) if only else None
    for row in rows:
        key = row[: len(labels)]
        if not only or any(text in ", ".join(key) for text in only):
            table.append(dict(zip(labels, key)) | measure(*row[len(labels) :]))
            print(*table[-1].values(), sep=" | ", flush=True)
        elif key in last.index:
            table.append(dict(zip(labels, key)) | last.loc[key].to_dict())
    pd.DataFrame(table).to_csv(path, index=False)
