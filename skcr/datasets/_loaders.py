"""Load the bundled data. data/SOURCES.txt credits each table and gives its licence."""

from collections.abc import Callable
from importlib.resources import files
from inspect import getdoc

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from skcr._input import DAYS_PER_YEAR, collect_notes
from skcr.outcomes import (
    LifeTable,
    events_to_y,
    make_relative_y,
    make_y,
    split_follow_up,
    visits_to_illness_death,
    visits_to_intervals,
)


def _read(name: str) -> pd.DataFrame:
    with (files("skcr.datasets") / "data" / name).open("rb") as file:
        return pd.read_csv(file)


def _result(
    loader: Callable, X: pd.DataFrame, y: np.ndarray, frame: pd.DataFrame, return_X_y: bool
) -> Bunch | tuple:
    if return_X_y:
        return X, y
    description = str(getdoc(loader)).partition("\n\nParameters")[0]
    return Bunch(data=X, target=y, frame=frame, feature_names=list(X), DESCR=description)


def load_bmt(*, return_X_y: bool = False) -> Bunch | tuple:
    """Load the 35 bone-marrow transplants of Scrucca, Santucci and Aversa (2007).

    X has the one column `dis`: 0 for acute lymphoblastic and 1 for acute myeloid
    leukaemia. Time is in months. Cause 1 is transplant-related death, and 2 is
    relapse. The table is from scikit-survival (GPL-3.0-or-later).

    Parameters
    ----------
    return_X_y : bool, default=False
        Return ``(X, y)`` instead of a Bunch.

    Returns
    -------
    Bunch or tuple
        `data` (35, 1), `target` (35,), `frame`, `feature_names` and `DESCR`.
    """
    frame = _read("bmt.csv")
    y = make_y(frame["ftime"], frame["status"])
    return _result(load_bmt, frame[["dis"]].copy(), y, frame, return_X_y)


def load_mgus2(*, return_X_y: bool = False, relative: bool = False) -> Bunch | tuple:
    """Load 1,384 Mayo Clinic patients with monoclonal gammopathy (Kyle et al., 2002).

    X has `age` in years, `sex` (1 for male), haemoglobin `hgb`, creatinine `creat` and
    the serum spike `mspike`; the last three have missing values. Time is in months to
    the first of "progression" to a plasma-cell malignancy and "death". The table is
    from R's survival package (LGPL-2.0-or-later).

    Parameters
    ----------
    return_X_y : bool, default=False
        Return ``(X, y)`` instead of a Bunch.
    relative : bool, default=False
        Give instead the years to death of any cause, as an outcome that goes with
        `load_us_life_table`. Only the year of diagnosis is known, so its middle is used.

    Returns
    -------
    Bunch or tuple
        `data` (1384, 5), `target` (1384,), `frame`, `feature_names` and `DESCR`.
    """
    frame = _read("mgus2.csv")
    frame["sex"] = frame["sex"].map({"F": "female", "M": "male"})
    X = frame[["age", "sex", "hgb", "creat", "mspike"]]
    X = X.assign(sex=X["sex"] == "male").astype(float).astype({"sex": int})
    if relative:
        y = make_relative_y(
            frame["futime"] / 12,
            frame["death"],
            age=frame["age"],
            date=frame["dxyr"] + 0.5,
            sex=frame["sex"],
        )
    else:
        codes = np.where(frame["pstat"] == 1, 1, 2 * frame["death"])
        status = pd.Categorical.from_codes(codes, ["censored", "progression", "death"])
        y = make_y(frame["ptime"], status, censored="censored")
    return _result(load_mgus2, X, y, frame, return_X_y)


def load_rotterdam(*, return_X_y: bool = False) -> Bunch | tuple:
    """Load 2,982 patients with primary breast cancer (Royston and Altman, 2013).

    X has `age`, `meno` (1 after the menopause), the tumour's `size` in mm as a factor, its `grade`,
    the number of positive `nodes`, the receptors `pgr` and `er`, and the treatments `hormon` and
    `chemo`, which were not randomised. Time is in days from surgery to the first of "recurrence"
    and "death". The table is from R's survival package (LGPL-2.0-or-later).

    Parameters
    ----------
    return_X_y : bool, default=False
        Return ``(X, y)`` instead of a Bunch.

    Returns
    -------
    Bunch or tuple
        `data` (2982, 9), `target` (2982,), `frame`, `feature_names` and `DESCR`.
    """
    frame = _read("rotterdam.csv")
    frame["size"] = pd.Categorical(frame["size"], ["<=20", "20-50", ">50"])
    recurred = frame["recur"] == 1
    codes = np.where(recurred, 1, 2 * frame["death"])
    status = pd.Categorical.from_codes(codes, ["censored", "recurrence", "death"])
    y = make_y(frame["rtime"].where(recurred, frame["dtime"]), status, censored="censored")
    X = frame[["age", "meno", "size", "grade", "nodes", "pgr", "er", "hormon", "chemo"]].copy()
    return _result(load_rotterdam, X, y, frame, return_X_y)


def load_colon(*, return_X_y: bool = False) -> Bunch | tuple:
    """Load a trial of adjuvant therapy in 929 patients with colon cancer (Moertel et al., 1995).

    X has the randomised arm `rx` ("Obs", "Lev" or "Lev+5FU"), `sex` (1 for male), `age`, the 0/1
    columns `obstruct`, `perfor`, `adhere` and `surg` (a long wait after surgery), the number of
    positive `nodes`, the grade `differ` and the `extent` of spread. `nodes` and `differ` have gaps.
    Time is in days to the first of "recurrence" and "death". `frame` has the day of each, missing
    if never, and `last_seen`. The table is from R's survival package (LGPL-2.0-or-later).

    Parameters
    ----------
    return_X_y : bool, default=False
        Return ``(X, y)`` instead of a Bunch.

    Returns
    -------
    Bunch or tuple
        `data` (929, 10), `target` (929,), `frame`, `feature_names` and `DESCR`.
    """
    frame = _read("colon.csv")
    frame["rx"] = pd.Categorical(frame["rx"], ["Obs", "Lev", "Lev+5FU"])
    y = events_to_y(frame[["recurrence", "death"]], frame["last_seen"])
    return _result(load_colon, frame.loc[:, "rx":"surg"].copy(), y, frame, return_X_y)


def load_pbc_visits(*, return_X_y: bool = False) -> Bunch | tuple:
    """Load the clinic visits of 288 patients with primary biliary cirrhosis.

    They are those of the Mayo Clinic trial (Murtaugh et al., 1994) who began free of
    ascites. `frame` has one row a visit at which ascites was assessed, up to the first
    event, and a row for the end of follow-up: `id`, `time` in years, and `status`
    ("none", "ascites", "transplant" or "death"). Transplant and death are dated exactly.
    Ascites is seen only at visits, and taken to be absent after the last of them. Some of
    those who died will have had it, so its risk is too low; `visits_to_intervals` warns of that.
    Covariates are from the start: `treated` (1 for D-penicillamine), `age`, `male`,
    `edema`, `bilirubin`, `albumin` and `protime`. The table is `pbcseq` of R's survival
    package (LGPL-2.0-or-later).

    Parameters
    ----------
    return_X_y : bool, default=False
        Return ``(X, y)`` instead of a Bunch.

    Returns
    -------
    Bunch or tuple
        `data` (288, 7) and `target` (288,), as `visits_to_intervals` makes them of
        `frame`; also `feature_names` and `DESCR`.
    """
    raw = _read("pbcseq.csv")
    start = raw[(raw["day"] == 0) & (raw["ascites"] == 0)]
    start = start.assign(male=(start["sex"] == "m").astype(int))
    start = start.rename(columns={"trt": "treated", "bili": "bilirubin"})
    seen = raw.loc[raw["id"].isin(start["id"]) & raw["ascites"].notna()]
    ends = start.assign(day=start["futime"], ascites=start["status"].map({0: 0, 1: 2, 2: 3}))
    rows = pd.concat([part[["id", "day", "ascites"]] for part in (seen, ends)])
    rows = rows.sort_values(["id", "day"], kind="stable", ignore_index=True)
    event = rows["ascites"] > 0
    rows = rows[event.groupby(rows["id"]).cumsum() == event]
    labels = ["none", "ascites", "transplant", "death"]
    covariates = ["treated", "age", "male", "edema", "bilirubin", "albumin", "protime"]
    frame = pd.DataFrame(
        {
            "id": rows["id"],
            "time": rows["day"] / DAYS_PER_YEAR,
            "status": pd.Categorical.from_codes(rows["ascites"].astype(int), labels),
        }
    ).merge(start[["id", *covariates]], on="id")
    # The description says what is assumed after the last visit.
    with collect_notes():
        X, y = visits_to_intervals(
            frame, id="id", time="time", status="status", censored="none", exact=labels[2:]
        )
    return _result(load_pbc_visits, X, y, frame, return_X_y)


def load_pbc_pieces(*, return_X_y: bool = False) -> Bunch | tuple:
    """Load the follow-up of 312 patients with primary biliary cirrhosis, cut at each visit.

    They are those of the Mayo Clinic trial (Murtaugh et al., 1994). Time is in years, and the
    causes are "death" and "transplant". `treated` (1 for D-penicillamine), `age` and `male` are
    from the start. `edema`, `bilirubin`, `albumin` and `protime` are from the latest visit. The
    table is `pbcseq` of R's survival package (LGPL-2.0-or-later).

    Parameters
    ----------
    return_X_y : bool, default=False
        Return ``(X, y)`` instead of a Bunch.

    Returns
    -------
    Bunch or tuple
        `data` (1945, 7), indexed by patient, and `target` (1945,), as `split_follow_up` makes them
        of the visits in `frame`; also `feature_names` and `DESCR`.
    """
    raw = _read("pbcseq.csv").rename(columns={"trt": "treated", "bili": "bilirubin"})
    raw = raw.assign(
        male=(raw["sex"] == "m").astype(int),
        time=raw["day"] / DAYS_PER_YEAR,
        end=raw["futime"] / DAYS_PER_YEAR,
        status=raw["status"].map({0: "alive", 1: "transplant", 2: "death"}),
    )
    fixed, measured = ["treated", "age", "male"], ["edema", "bilirubin", "albumin", "protime"]
    frame = raw[["id", "end", "status", *fixed, "time", *measured]]
    patients = frame.groupby("id").first()
    X, y = split_follow_up(
        patients[fixed],
        make_y(patients["end"], patients["status"], censored="alive"),
        measurements=frame[["id", "time", *measured]],
        subject="id",
    )
    return _result(load_pbc_pieces, X, y, frame, return_X_y)


def load_cav(*, return_X_y: bool = False) -> Bunch | tuple:
    """Load the angiograms of 622 people with a heart transplant (Sharples et al., 2003).

    `frame` has one row a visit or death: `id`, `time` in years since the transplant, and `status`
    ("well", "ill" or "dead"). The illness is cardiac allograft vasculopathy of any grade, and
    counts from the first visit that found it. Covariates are from the transplant: `age`,
    `donor_age`, `sex` and `diagnosis`, which 8 lack. Survivors end at their last visit, though some
    deaths come long after one, so the rates of death are somewhat too high;
    `visits_to_illness_death` warns of that. The table is `cav` of R's msm package
    (GPL-2.0-or-later).

    Parameters
    ----------
    return_X_y : bool, default=False
        Return ``(X, y)`` instead of a Bunch.

    Returns
    -------
    Bunch or tuple
        `data` (622, 4) and `target` (622,), as `visits_to_illness_death` makes them of `frame`;
        also `feature_names` and `DESCR`.
    """
    raw = _read("cav.csv")
    worst = raw.groupby("PTNUM")["state"].cummax()
    frame = pd.DataFrame(
        {
            "id": raw["PTNUM"],
            "time": raw["years"],
            "status": worst.map({1: "well", 2: "ill", 3: "ill", 4: "dead"}),
            "age": raw.groupby("PTNUM")["age"].transform("first"),
            "donor_age": raw["dage"],
            "sex": raw["sex"].map({0: "male", 1: "female"}),
            "diagnosis": raw["pdiag"],
        }
    )
    # The description says how follow-up ends.
    with collect_notes():
        X, y = visits_to_illness_death(
            frame, id="id", time="time", status="status", well="well", ill="ill", dead="dead"
        )
    return _result(load_cav, X, y, frame, return_X_y)


def load_us_life_table() -> LifeTable:
    """Load death rates of the United States, for ages 0 to 109 and 1940 to 2014.

    The table is `survexp.us` of R's survival package (LGPL-2.0-or-later).

    Returns
    -------
    LifeTable
        With the key `sex`, whose values are "female" and "male".
    """
    return LifeTable.from_frame(_read("us_life_table.csv"))
