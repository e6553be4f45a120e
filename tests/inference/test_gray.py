import numpy as np
import pytest
from numpy.testing import assert_allclose

from skcr import gray_test, make_y
from skcr._numerics.core import blocks
from skcr._numerics.curves import gray
from skcr.datasets import load_bmt


def test_scrucca():
    X, y = load_bmt(return_X_y=True)
    table = gray_test(y, X["dis"])
    assert table.index.tolist() == [1, 2]
    assert table["statistic"].round(3).tolist() == [1.302, 7.082]
    assert table["p_value"].round(6).tolist() == [0.253915, 0.007785]


@pytest.mark.parametrize("cells", [50, 10**6])
def test_matches_cuminc(r, cells, monkeypatch):
    monkeypatch.setattr(gray, "blocks", lambda length, width: blocks(length, width, cells))
    for case in r["gray"]:
        for name, strata in (("plain", None), ("stratified", r.data["stratum"])):
            table = gray_test(r.y, r.data["group"], strata=strata, rho=case["rho"])
            assert_allclose(table[["statistic", "p_value", "df"]], case[name], rtol=1e-9)


def test_a_group_that_is_never_at_risk_costs_a_degree_of_freedom(r):
    group = np.append(r.data["b"], 2)
    y = make_y(np.append(r.y["time"], 0), np.append(r.y["status"], 0))
    with pytest.warns(UserWarning, match="1 degrees of freedom instead of 2"):
        table = gray_test(y, group)
    assert_allclose(table, gray_test(r.y, r.data["b"]))


def test_bad_input(r):
    with pytest.raises(ValueError, match="two or more"):
        gray_test(r.y, np.zeros(len(r.y)))
    with pytest.raises(ValueError, match="lengths differ"):
        gray_test(r.y, [0, 1])
    with pytest.raises(ValueError, match="delayed entry"):
        gray_test(r.y_entry, r.data["b"])
