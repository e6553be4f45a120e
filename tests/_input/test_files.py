"""Real files, read as a user would read them."""

import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge

import skcr
from skcr import AalenJohansenCIF, FineGrayRegressor, PseudoObsRegressor, make_y
from skcr.datasets import load_us_life_table, make_competing_risks
from skcr.model_selection import cross_val_predict_incidence

X, Y = make_competing_risks(300, 2, random_state=0)
TIME, TIMES = np.ceil(Y["time"] * 100) / 100, [0.1, 0.7, 1.1]
STUDY = pd.DataFrame(
    {
        "time": TIME,
        "entry": np.where(np.arange(300) % 3 == 0, np.floor(TIME * 5 - 1e-6) / 10, 0),
        "code": Y["status"].astype(float),
        "state": np.array(["alive", "relapse", "death"])[Y["status"]],
        "arm": 1.0 * (X[:, 0] > 0),
        "sex": np.where(X[:, 1] > 0, "male", "female"),
        "age": (60 + 8 * X[:, 1]).round(1),
        "weight": np.arange(300.0) % 4,
    }
)
SINGLE = STUDY.astype(dict.fromkeys(["time", "entry", "age"], np.float32))
XPORT = partial(pyreadstat.write_xport, STUDY, file_format_version=5)
STATA = partial(SINGLE.to_stata, write_index=False)
FILES = {
    "SAS by pandas": (XPORT, partial(pd.read_sas, format="xport", encoding=None)),
    "SAS by pyreadstat": (XPORT, lambda path: pyreadstat.read_xport(path)[0]),
    "Stata by pandas": (STATA, pd.read_stata),
    "Stata by pyreadstat": (STATA, lambda path: pyreadstat.read_dta(path)[0]),
    "SPSS": (partial(pyreadstat.write_sav, STUDY), pd.read_spss),
    "parquet by pandas": (SINGLE.to_parquet, pd.read_parquet),
    "parquet by Arrow": (SINGLE.to_parquet, partial(pq.read_table, read_dictionary=["state"])),
    "parquet by polars": (SINGLE.to_parquet, pl.read_parquet),
}


def analyse(d):
    y = make_y(d["time"], d["state"], entry=d["entry"], censored="alive")
    coded, weight = make_y(d["time"], d["code"]), d["weight"]
    curves = AalenJohansenCIF(by=["arm", "sex"]).fit(d, y, weight).summary(TIMES)
    model = FineGrayRegressor(cause="relapse", strata="sex", fixed=["age", "arm"])
    relative = skcr.make_relative_y(
        d["time"], d["state"], censored="alive", age=d["age"], date=[2000] * 300, sex=d["sex"]
    )
    crude = skcr.RelativeSurvivalCIF(life_table=load_us_life_table()).fit(None, relative)
    return [
        curves.select_dtypes("number"),
        model.fit(d, y, weight, censoring_group=d["arm"]).summary(),
        model.predict_cumulative_incidence(STUDY, TIMES),
        skcr.gray_test(coded, d["arm"]),
        skcr.pseudo_observations(coded, TIMES),
        crude.summary(TIMES).select_dtypes("number"),
        skcr.make_interval_y(d["entry"], d["time"], [True] * 300).tolist(),
    ], curves[["group", "cause"]].to_numpy().tolist()


@pytest.mark.parametrize("name", FILES)
def test_every_file_gives_the_same_analysis(name, tmp_path):
    (write, read), path = FILES[name], str(tmp_path / "study")
    write(path)
    (results, labels), (expected, expected_labels) = analyse(read(path)), analyse(STUDY)
    assert labels == expected_labels
    for result, clean in zip(results, expected):
        # Covariates keep the precision that they were stored in.
        assert_allclose(result, clean, rtol=1e-5)
    assert_array_equal(results[0], expected[0])


def test_bytes_are_text_and_sass_zero_is_zero():
    zero = 5.397605346934028e-79
    assert make_y([zero, 2], [1, zero]).tolist() == [(0, 1), (2, 0)]
    assert skcr.make_relative_y([1, 1], [zero, 1], age=[1, 1], date=[2000] * 2)["status"][0] == 0
    for status in ([b"alive", b"relapse"], np.array([b"alive", b"relapse"])):
        for label in ("alive", b"alive"):
            y = make_y(
                [1, 2], pd.Categorical(status) if label == "alive" else status, censored=label
            )
            assert AalenJohansenCIF(cause=b"relapse").fit(None, y).causes_.tolist() == ["relapse"]
    with pytest.raises(ValueError, match="not UTF-8.*encoding="):
        make_y([1, 2], [b"vivant", "décédé".encode("latin-1")], censored="vivant")


@pytest.mark.parametrize("held", [np.float32, lambda t: np.float32(t).tolist(), list])
@pytest.mark.parametrize("asked", [np.float32, lambda t: np.float32(t).tolist(), list])
def test_single_precision_times_are_the_decimals_that_were_typed(held, asked):
    times = [0.1, 0.7, 1.1, 2.3]
    table = AalenJohansenCIF().fit(None, make_y(held(times), [1, 1, 1, 0])).summary(asked(times))
    assert_allclose(table[["estimate", "n_at_risk"]].T, [[0.25, 0.5, 0.75, 0.75], [4, 3, 2, 1]])


def test_only_round_off_is_merged():
    start = np.array([2003.3, 2001.0, 999.9, 2047.999])
    for unit in (1, 12, 365.25):
        for length in (0.1, 0.003):
            time = (start + length - start) * unit
            y = make_y(time, [1, 1, 0, 1])
            assert len(set(time)) > 1 == len(set(y["time"]))
            assert AalenJohansenCIF().fit(None, y).summary([length * unit])["estimate"][0] == 0.75
    for time in (
        [1e-9, 2e-9, 1],
        [1.7e12, 1.7e12 + 2, 1],
        [1, 1 + 1e-8, 9],
        [1e6 + 0.25, 1e6, 0.5],
    ):
        assert make_y(time, [1, 0, 1])["time"].tolist() == time


@pytest.mark.parametrize("frame", [pa.table, pl.DataFrame])
def test_any_frame_keeps_its_names_and_can_be_split(frame):
    data, y = frame({"a": X[:, 0], "b": X[:, 1]}), frame({name: Y[name] for name in Y.dtype.names})
    model = FineGrayRegressor().fit(data, y)
    assert model.summary().index.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match="same order"):
        model.predict(data.select(["b", "a"]))
    for use in (
        lambda *both: cross_val_predict_incidence(model, *both, [1]),
        lambda *both: skcr.bootstrap(model, *both, n_bootstrap=3, random_state=0).replicates,
    ):
        assert_allclose(use(data, y), use(X, Y))


def test_gaps_in_a_dictionary_and_lazy_frames_are_refused():
    status = pa.chunked_array([pa.array(["alive", "dead", None]).dictionary_encode()])
    with pytest.raises(ValueError, match="status is missing.*position 2"):
        make_y([1, 2, 3], status, censored="alive")
    with pytest.raises(TypeError, match="Collect it first"):
        FineGrayRegressor().fit(pl.DataFrame(X).lazy(), Y)


def test_polars_needs_no_pyarrow():
    code = (
        "import sys; sys.modules['pyarrow'] = None; import polars as pl, skcr;"
        "d = pl.DataFrame({'t': [1, 2], 's': pl.Series(['a', 'b'], dtype=pl.Categorical)});"
        "skcr.AalenJohansenCIF(by='s').fit(d, skcr.make_y(d['t'], d['s'], censored='a'))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_categories_and_sparse_rows_reach_the_users_regressor():
    ward = np.array(["east", "west", "north"])[np.digitize(X[:, 0], [-0.5, 0.5])]
    model = PseudoObsRegressor(times=[1], estimator=HistGradientBoostingRegressor(max_iter=5))
    clean = pd.DataFrame({"ward": pd.Categorical(ward)})
    expected = model.fit(clean, Y).predict(clean)
    for frame in (
        pl.DataFrame({"ward": pl.Series(ward.tolist(), dtype=pl.Categorical)}),
        pa.table({"ward": pa.array(ward).dictionary_encode()}),
    ):
        assert_allclose(model.fit(frame, Y).predict(frame), expected)
        assert model.estimators_[0].is_categorical_.all()

    class SparseOnly(Ridge):
        def fit(self, X, y):
            assert sparse.issparse(X)
            return super().fit(X, y)

        def predict(self, X):
            assert sparse.issparse(X)
            return super().predict(X)

    model = PseudoObsRegressor(
        times=[1], estimator=SparseOnly(), variance="bootstrap", n_bootstrap=3
    )
    lower, upper = model.fit(sparse.csc_array(X), Y).predict_interval(sparse.csr_matrix(X[:2]))
    assert (lower < upper).all()
