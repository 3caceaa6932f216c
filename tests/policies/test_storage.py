import codecs
import hashlib
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given

from causaltransfer import DataError, Tree, load_policy
from causaltransfer._policies import envelope
from tests.search.brute_force import SEEDS, examples, random_case

SAMPLE = Path(__file__).parent / "samples" / "tree_v1.json"
TEXT = SAMPLE.read_text()


def load(folder, content):
    path = folder / "policy.json"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_policy(path)


def resigned(text):
    """The file with the checksum that the documentation describes."""
    content = json.loads(text.replace(".0,", ","))
    del content["checksum"]
    canonical = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return json.dumps({**content, "checksum": hashlib.sha256(canonical.encode()).hexdigest()})


def test_a_file_of_version_one_still_loads_and_is_written_the_same(tmp_path):
    policy = load_policy(SAMPLE)
    rows = pd.DataFrame({"age": [40, 60, 60, np.nan], "home site": ["a", "a", "é", "a"]})
    assert policy.predict(rows).tolist() == [0, 1, 0, 0]
    policy.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == TEXT


@examples(40)
@given(seed=SEEDS)
def test_a_saved_tree_loads_as_the_same_tree(tmp_path_factory, seed):
    policy = random_case(seed, 30).learn(Tree, depth=seed % 4)
    path = tmp_path_factory.getbasetemp() / "tree.json"
    policy.save(path)
    assert load_policy(str(path)) == policy


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace('"gap": 0.0', '"gap": 0'),
        json.dumps(json.loads(TEXT), sort_keys=True, ensure_ascii=False),
        resigned(TEXT),
    ],
    ids=["bom", "utf-16", "crlf", "0 for 0.0", "reformatted", "resigned"],
)
def test_saving_the_file_in_another_way_changes_nothing(tmp_path, content):
    assert load(tmp_path, content) == load_policy(SAMPLE)


def test_every_truncation_is_refused(tmp_path):
    for length in range(0, len(TEXT) - 1, 7):
        with pytest.raises(DataError, match="cut short"):
            load(tmp_path, TEXT[:length])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("50.0", "55.0"), "edited"),
        (TEXT.replace("checksum", "sum"), "edited"),
        (TEXT.replace('"version": 1', '"version": 4'), "version 4.*Upgrade"),
        ("[1, 2]", "not a saved policy"),
        (b"\x80\x04\x95", "not JSON"),
        ("[" * 70 + "]" * 70, "64 levels"),
        ("[" * 10**5 + "]" * 10**5, "64 levels"),
    ],
    ids=range(7),
)
def test_edited_foreign_and_newer_files_are_refused(tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        load(tmp_path, content)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("50.0", '"50"'),
        ("50.0", "NaN"),
        ("50.0", "null"),
        ('"action": 1', '"action": 2'),
        ('"feature": "age"', '"feature": "weight"'),
        ('"missing": "left"', '"missing": "up"'),
        ('"kind": "tree"', '"kind": "os"'),
        ('"version": 1', '"version": 0'),
        ('"gap": 0.0', '"gap": -1'),
        ('"name": "home site"', '"name": "age"'),
        ('"ordered": false', '"ordered": 3'),
        ('"root"', '"trunk"'),
    ],
)
def test_a_wrong_structure_is_refused_even_with_a_right_checksum(tmp_path, old, new):
    assert old in TEXT
    with pytest.raises(DataError, match="is damaged"):
        load(tmp_path, resigned(TEXT.replace(old, new)))


def test_the_size_limit_holds_for_reading_and_writing(tmp_path, monkeypatch):
    policy, path = load_policy(SAMPLE), tmp_path / "kept.json"
    path.write_text("old")
    monkeypatch.setattr(envelope, "MAX_BYTES", 100)
    with pytest.raises(DataError, match="too large"):
        load_policy(SAMPLE)
    with pytest.raises(DataError, match="cannot be saved"):
        policy.save(path)
    assert path.read_text() == "old"


def test_bad_paths_are_data_errors(tmp_path):
    policy = load_policy(SAMPLE)
    for path in tmp_path / "no" / "such.json", tmp_path, "", None:
        for use in load_policy, policy.save:
            with pytest.raises(DataError):
                use(path)
