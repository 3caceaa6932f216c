from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct

SAMPLES = Path(__file__).parent.parent / "samples"
ROWS = pd.DataFrame({"age": [30, 50, 50, 70], "site": ["north", "north", "south", "south"]})


@pytest.mark.parametrize("kind", ["logistic", "mlp"])
def test_version_1_files_still_load_and_save_unchanged(kind, tmp_path):
    sample = SAMPLES / f"{kind}_v1.json"
    policy = ct.load_policy(sample)
    assert policy.predict(ROWS).tolist() == [0, 1, 0, 1]
    policy.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == sample.read_text()


@pytest.mark.filterwarnings("ignore:Training of")
@pytest.mark.parametrize("gain", [[-1, 2, -3, 1], [1, 1, 1, 1], [-1, -1, -1, -1]])
@pytest.mark.parametrize("cls", [ct.Logistic(), ct.Logistic(max_iter=1), ct.MLP((6, 3))])
def test_a_saved_policy_decides_and_prints_the_same(cls, gain, tmp_path):
    policy = cls.fit(ROWS, np.column_stack([np.zeros(4), gain]))
    policy.save(tmp_path / "policy.json")
    loaded = ct.load_policy(tmp_path / "policy.json")
    new = pd.DataFrame({"age": np.linspace(0, 100, 400), "site": ["north", "south"] * 200})
    np.testing.assert_array_equal(loaded.predict(new), policy.predict(new))
    assert (str(loaded), loaded.converged) == (str(policy), policy.converged)


@pytest.mark.parametrize(
    ("kind", "damage"),
    [
        ("mlp", lambda body: body["layers"].pop()),
        ("mlp", lambda body: body["layers"].clear()),
        ("mlp", lambda body: body["layers"][0]["weights"].pop()),
        ("mlp", lambda body: body["layers"][0]["weights"][1].pop()),
        ("mlp", lambda body: body.update(converged="yes")),
        ("mlp", lambda body: body.update(layers=[{"weights": [[1]] * 3, "biases": [0]}])),
        ("logistic", lambda body: body["layers"][0].update(biases=[float("nan")])),
        ("logistic", lambda body: body["layers"][0].update(biases=["1"])),
        ("logistic", lambda body: body["layers"].append({"weights": [[1]], "biases": [0]})),
        ("logistic", lambda body: body.update(digits=10**9)),
    ],
)
def test_a_malformed_network_is_refused(kind, damage):
    policy = ct.load_policy(SAMPLES / f"{kind}_v1.json")
    body = policy._to_json()
    damage(body)
    with pytest.raises((TypeError, ValueError)):
        policy._from_json(policy.features, body)
