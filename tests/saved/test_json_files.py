"""Files of every version of the JSON format keep loading, and answer as they did."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import skcr
from skcr._storage.models import MODELS
from skcr._storage.parts import PARTS
from tests.saved.json_files import answers, rows_of

FILES = sorted(Path(__file__).parent.glob("json_*/*.json"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_file_answers_as_it_did(path):
    given = json.loads((path.parent / "answers.txt").read_text())[path.stem]
    found = answers(skcr.from_json(path.read_bytes()), rows_of(path.stem))
    assert found.keys() == given["read"].keys()
    for name, own in found.items():
        assert_allclose(own, given["read"][name], rtol=1e-6, atol=1e-9, err_msg=name)
    assert_allclose(found["curves"], given["fitted"]["curves"], rtol=0, atol=0.001)


def test_every_class_and_part_has_a_file():
    text = "".join(path.read_text() for path in FILES).replace(": ", ":")
    assert [name for name in MODELS if f'"class":"{name}"' not in text] == []
    assert [name for name in PARTS if f'"type":"{name}"' not in text] == []
