"""Run every estimator, with its defaults, on real data sets from R's packages.

    python examples/real_data/referee.py [FOLDER]

It lists the differences from R, the warnings and the NaNs, and writes the table of the docs.
It needs R with survival, cmprsk, prodlim, relsurv, riskRegression, timereg, etm, KMsurv, MASS and
jsonlite. FOLDER keeps R's answers for the next run.
"""

import json
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import skcr

HERE = Path(__file__).parent


def with_errors(model):
    return np.r_[np.atleast_2d(model.coef_)[0], np.atleast_2d(model.standard_errors_)[0]]


def known_causes(d, times):
    """Give X, y, the estimators to try, and how to get each of R's answers."""
    # In one data set nobody is censored.
    censored = None if d["status"].all() else 0
    X, late = d.drop(columns=["time", "status", "entry"], errors="ignore"), "entry" in d
    y = skcr.make_y(d["time"], d["status"], entry=d.get("entry"), censored=censored)
    cox, fine_gray = skcr.CauseSpecificCoxRegressor, skcr.FineGrayRegressor
    models = [
        skcr.AalenJohansenCIF(),
        fine_gray(),
        skcr.FineGrayCV(),
        cox(),
        skcr.SieveCIFRegressor(),
        skcr.SieveCIFRegressor(method="marginal"),
    ]

    def curve(column):
        return skcr.AalenJohansenCIF().fit(None, y).summary(times)[column][: len(times)]

    return (
        X,
        y,
        models + [skcr.PseudoObsRegressor()] * (not late),
        {
            "curve": partial(curve, "estimate"),
            "curve_error": partial(curve, "std_error"),
            "gray": lambda: skcr.gray_test(y, X.iloc[:, 0])["statistic"],
            "cox": lambda: with_errors(cox().fit(X, y)),
            "efron": lambda: with_errors(cox(ties="efron").fit(X, y)),
            "fine_gray": lambda: with_errors(fine_gray().fit(X, y)),
            "fine_gray_efron": lambda: fine_gray(ties="efron").fit(X, y).coef_,
            "pseudo": lambda: skcr.PseudoObsRegressor(times=times[1:2]).fit(X, y).coef_,
        },
    )


def registry(d, cells):
    """As `known_causes`, with a life table."""
    table = {"life_table": skcr.LifeTable.from_frame(pd.DataFrame(cells))}
    y = skcr.make_relative_y(d["time"], d["dead"], age=d["age"], date=d["date"], sex=d["sex"])

    def curve(column):
        model = skcr.RelativeSurvivalCIF(variance="relsurv", **table)
        return model.fit(None, y).summary([1, 5, 10])[column]

    answers = {"crude": partial(curve, "estimate"), "crude_error": partial(curve, "std_error")}
    return (
        d[["age"]],
        y,
        [skcr.RelativeSurvivalCIF(**table), skcr.PseudoObsRegressor(**table)],
        answers,
    )


def short_name(model):
    return f"{model.method} sieve" if hasattr(model, "method") else type(model).__name__


def against_fine_gray(X, y, sieve):
    """Give the marginal sieve's largest gaps: of a coefficient in errors, and of an error."""
    gaps = []
    for cause, coef, error in zip(sieve.causes_, sieve.coef_, sieve.standard_errors_):
        with warnings.catch_warnings(action="ignore"):
            peer = skcr.FineGrayRegressor(cause=cause, ties="efron").fit(X, y)
        gaps.append(
            np.array([coef - peer.coef_, error - peer.standard_errors_]) / peer.standard_errors_
        )
    return "{:.2f}, {:.1%}".format(*np.abs(gaps).max(axis=(0, 2)))


def try_defaults(model, X, y, crude):
    """Print the warnings, and name the results that have a NaN."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(X, y)
        results = {"predict": model.predict(X), "score": model.score(X, y)}
        if getattr(model, "variance", None):
            results["summary"] = model.summary().select_dtypes("number")
        observed = crude.predict_cumulative_incidence(None, [model.horizon_])[0, 0]
    gaps = [name for name, values in results.items() if np.isnan(np.asarray(values)).any()]
    notes = [*dict.fromkeys(str(w.message) for w in caught), *(f"NaN in {name}" for name in gaps)]
    # With delayed entry the rows are not the population that the curves are about.
    if "entry" not in y.dtype.names and abs(results["predict"].mean() - observed) > 0.02:
        notes.append(f"The mean risk is {results['predict'].mean():.3f}, for {observed:.3f} seen")
    for note in notes:
        print(f"  {short_name(model)}: {note}")
    return bool(caught), bool(gaps)


def review(path):
    stored = json.loads(path.read_text())
    d, theirs = pd.DataFrame(stored["data"]), stored["answers"]
    X, y, models, ours = (
        registry(d, stored["table"]) if "table" in stored else known_causes(d, theirs["times"])
    )
    with warnings.catch_warnings(action="ignore"):
        gaps = {k: np.abs(np.asarray(ours[k]()) - theirs[k]).max() for k in ours if k in theirs}
    print(f"{path.stem}, {len(d)} rows:", *(f"{name} {gap:.0e}" for name, gap in gaps.items()))
    warned, undefined = np.transpose([try_defaults(model, X, y, models[0]) for model in models])
    names, worst = np.array([short_name(model) for model in models]), max(gaps, key=gaps.get)
    return {
        "Data": path.stem,
        "Rows": len(d),
        "Largest difference": f"{gaps[worst]:.0e} ({worst})",
        "Marginal sieve": "" if "table" in stored else against_fine_gray(X, y, models[5]),
        "Warnings from": ", ".join(names[warned]),
        "NaN from": ", ".join(names[undefined]),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if sys.argv[1:] else scratch)
        if not any(folder.glob("*.json")):
            subprocess.run(["Rscript", HERE / "peers.R", folder], check=True)
        table = pd.DataFrame(map(review, sorted(folder.glob("*.json"))))
    table.to_csv(HERE.parents[1] / "docs" / "results" / "real_data.csv", index=False)
