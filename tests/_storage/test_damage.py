"""A damaged file gets a clear error, even if its checksum has been made to fit."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from skcr import from_json
from skcr._storage.document import checksum

FOLDER = Path(__file__).parents[1] / "saved" / "json_1"
TEXT = (FOLDER / "cox.json").read_text()
COEF = from_json(TEXT).coef_
FORMULA = "_design.coding.formula"


def signed(document):
    return json.dumps(document | {"checksum": checksum(document)})


def edited(path, change):
    document = json.loads(TEXT)
    *steps, last = path.split(".")
    node = (
        document["model"] if path.startswith(("class", "arguments")) else document["model"]["state"]
    )
    for step in steps:
        node = node[int(step) if isinstance(node, list) else step]
    last = int(last) if isinstance(node, list) else last
    if change is KeyError:
        del node[last]
    else:
        node[last] = change(node[last]) if callable(change) else change
    return signed(document)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + TEXT.replace("\n", "\r\n"),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-8-sig").decode("cp1252"),
        TEXT.encode("utf-16"),
        json.dumps(json.loads(TEXT), sort_keys=True, indent="\t"),
        # As JavaScript writes whole numbers.
        TEXT.replace(".0,", ",").replace(".0]", "]"),
    ],
    ids=["mark and CRLF", "bytes", "misread mark", "UTF-16", "sorted", "JavaScript"],
)
def test_the_same_content_may_be_saved_otherwise(text):
    assert_array_equal(from_json(text).coef_, COEF)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT[: len(TEXT) // 2], "cut short"),
        (TEXT.replace(str(COEF[0, 0]), str(COEF[0, 0] + 1e-9)), "checksum"),
        (TEXT.replace(str(COEF[0, 0]), "NaN"), "bare NaN"),
        (TEXT.replace(str(COEF[0, 0]), "1e999"), "too large"),
        (TEXT.replace('"version": 1', '"version": 2'), "Upgrade skcr"),
        (TEXT.replace('"version": 1', '"version": true'), "int for its 'version'"),
        (TEXT.replace('"version": 1', '"version": 1, "version": 1'), "repeats a key"),
        ("model.json", "content of a file"),
        ("[1]", "not a model of skcr's"),
        ("[" * 100_000, "nested too deeply"),
        (b"\x80\x04\x95pickle", "not valid JSON"),
    ],
    ids=lambda own: own if len(own) < 30 else "",
)
def test_damaged_text(text, message):
    with pytest.raises(ValueError, match=message):
        from_json(text)


def test_an_oversized_text_and_a_path_are_refused():
    with pytest.raises(ValueError, match="raise `max_size=`"):
        from_json(TEXT, max_size=1000)
    with pytest.raises(TypeError, match="read_bytes"):
        from_json(FOLDER / "cox.json")


@pytest.mark.parametrize(
    ("path", "change", "message"),
    [
        ("class", "Pipeline", "not on the list of classes"),
        ("arguments.__class__", 1, "is unknown"),
        ("arguments.cause", json.loads("[" * 60 + "]" * 60), "nested too deeply"),
        ("predict", 1, "unknown field 'predict'"),
        ("_fit", KeyError, "lacks the field '_fit'"),
        ("_fit.type", "clones", "unknown type 'clones'"),
        ("_fit.coef.shape", lambda own: own[::-1], "_fit.coef has a length"),
        ("_fit.coef.shape", [10**9, 10**9], "wrong number of values"),
        ("_fit.coef.values.0", "1.5", "only floats"),
        ("_fit.coef.values.0", None, "only floats"),
        ("_fit.coef.values.0", "NaN", "_fit.coef must be finite"),
        ("_fit.baseline.times.values", lambda own: own[::-1], "times rise"),
        ("_fit.baseline.strata.values.0", -1, "strata exist"),
        ("_design.columns.0", -1, "whole number"),
        ("_design.columns.0", 7, "below 2"),
        ("_uncertainty.covariance.values.0", -1.0, "no variance is negative"),
        ("cause_", "other", "its cause is known"),
        (f"{FORMULA}.type", "formula", "unknown type 'formula'"),
        (f"{FORMULA}.factors.0", "print(_c0)", r"calls print\(\)"),
        (f"{FORMULA}.factors.0", "np.load('x')", r"calls np.load\(\)"),
        (f"{FORMULA}.factors.0", "_c0.__class__", "not on the list"),
        (f"{FORMULA}.factors.0", "_c1.str.contains('a')", "not on the list"),
        (f"{FORMULA}.factors.0", "[x for x in _c0]", "does not know"),
        (f"{FORMULA}.factors.0", "_c0.astype('U99')", "converts to a type"),
        (f"{FORMULA}.factors.0", "np.linspace(0, np.linspace(0, 1))", "nests sequences"),
        (f"{FORMULA}.factors.0", "I(_c0 - mean(_c0))", "lacks the value of mean"),
        (f"{FORMULA}.factors.0", "rcs(_c0", "cannot be read"),
        (f"{FORMULA}.states.0.items", [], r"lacks what rcs\(\) learnt"),
    ],
    ids=lambda own: own if isinstance(own, str) else "",
)
def test_damaged_content(path, change, message):
    with pytest.raises(ValueError, match=f"is damaged: model.*{message}"):
        from_json(edited(path, change))


def nodes(value):
    for key, own in value.items() if isinstance(value, dict) else enumerate(value):
        if key != "arguments":
            yield value, key
            if isinstance(own, dict | list) and key != "values":
                yield from nodes(own)


@pytest.mark.parametrize("name", ["cox", "sieve", "excess", "curves_weighted"])
def test_a_shorter_array_is_always_noticed(name):
    document, count = json.loads((FOLDER / f"{name}.json").read_text()), 0
    for holder, key in list(nodes(document["model"]["state"])):
        node = holder[key]
        # It has a length of its own, and only names times.
        free = key == "times_"
        if isinstance(node, dict) and node["type"] == "array" and node["values"] and not free:
            cut = np.reshape(np.array(node["values"], object), node["shape"])[..., :-1]
            holder[key] = node | {"shape": list(cut.shape), "values": cut.ravel().tolist()}
            with pytest.raises(ValueError, match="is damaged"):
                from_json(signed(document))
            holder[key], count = node, count + 1
    assert count > 10
