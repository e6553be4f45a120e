import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skcr import landmark_data, make_y
from skcr.datasets import load_pbc_pieces

PBC = load_pbc_pieces()


def test_the_stack_is_what_a_loop_over_the_visits_gives():
    expected = []
    for at in (0, 1.5, 4):
        visits = PBC.frame.to_dict("records")
        for name, known in {own["id"]: own for own in visits if own["time"] <= at}.items():
            if (left := known["end"] - at) > 0:
                code = {"alive": 0, "death": 1, "transplant": 2}[known["status"]] * (left <= 2)
                expected.append((name, at, known["bilirubin"], min(left, 2), code))
    X, y, subject = landmark_data(PBC.data, PBC.target, [4, 0, 1.5], 2)
    assert_allclose(np.c_[subject, X[["landmark", "bilirubin"]], y["time"], y["status"]], expected)
    assert y.dtype["status"].metadata["labels"] == ("death", "transplant")
    assert_array_equal(X.index, subject)
    other = landmark_data(pl.DataFrame(PBC.data.to_dict("list")), PBC.target, [0, 1.5, 4], 2)
    assert_array_equal(other[0], X)


def test_ends_of_pieces_and_windows_hold_in_spite_of_round_off():
    # a changes at the landmark and fails at the window's end; b fails at it; c and d enter late.
    y = make_y(
        [0.3, 0.9, 0.3, 2, 2],
        [0, 1, 1, 1, 1],
        entry=[0, 0.3, 0, 0.3, 0.4],
        subject=list("aabcd"),
    )
    for landmark in (0.1 * 3, 0.3, 0.7 - 0.4):
        X, stacked, subject = landmark_data(np.arange(5)[:, None], y, landmark, 0.6)
        assert (subject.tolist(), X["x0"].tolist()) == (["a", "c"], [1, 3])
        assert stacked.tolist() == [(0.6, 1), (0.6, 0)]
    assert_allclose(landmark_data(None, y, 0.3)[1]["time"], [0.6, 1.7])


@pytest.mark.parametrize(
    ("landmarks", "window", "message"),
    [
        ([1, 1], 2, "repeated"),
        ([-1], 2, "negative"),
        ([], 2, "empty"),
        ([0, 365], 2, "Nobody is event-free and followed at the landmark 365"),
        ([0], 0, "above 0"),
        ([0], [1, 2], "one length"),
    ],
)
def test_bad_times_are_refused(landmarks, window, message):
    with pytest.raises(ValueError, match=message):
        landmark_data(PBC.data, PBC.target, landmarks, window)


def test_gaps_and_a_second_stacking_are_refused():
    with pytest.raises(ValueError, match=r"gap.*StratifiedCauseKFold"):
        landmark_data(None, make_y([1, 5], [0, 1], entry=[0, 2], subject=[1, 1]), 0)
    with pytest.raises(ValueError, match="'landmark' already"):
        landmark_data(pd.DataFrame({"landmark": [0]}), make_y([1], [1], censored=None), 0)
