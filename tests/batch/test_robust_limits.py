import json

import numpy as np
import pandas as pd
import pytest

from tests.support import fit, main, quietly, study

ANALYSIS = """version = 1
data.file = "s.csv"
policy.rule = "x > 0"
outputs = { folder = "o", figure_format = "none" }
worst_case.gamma = 0.05
ratios = {}
survival_curves.times = [0.5, 1]
[model]
formula = "Surv(time, died) ~ x + age"
treat = "a"
source = "g"
horizon = 1
cluster = "site"
"""


@pytest.mark.filterwarnings("default::causaltransfer.CausalTransferWarning")
def test_a_file_has_the_robust_limits_beside_each_interval_that_is_too_narrow(tmp_path):
    data = study(90, 200, seed=1)
    data = data.assign(time=np.exp(data.y - 1), died=data.y * 0 + 1, site=data.index // 10)
    data.to_csv(tmp_path / "s.csv", index=False)
    (tmp_path / "a.toml").write_text(ANALYSIS)
    assert main(["run", str(tmp_path / "a.toml")]) == 0

    options = {"policy": "x > 0", "horizon": 1, "cluster": "site", "cov_type": "robust"}
    res = quietly(fit, data, "Surv(time, died) ~ x + age", **options)
    expected = {
        "estimates": res.summary_frame,
        "ratios": res.ratios,
        "survival_curves": lambda: res.survival_curves([0.5, 1]),
        "worst_case": lambda: res.worst_case(0.05).frame,
    }
    files = {name: pd.read_csv(tmp_path / "o" / f"{name}.csv") for name in expected}
    for name, found in files.items():
        robust = quietly(expected[name])[["lower", "upper"]].to_numpy()
        flagged = found.robust_lower.notna().to_numpy()
        assert flagged.any()
        np.testing.assert_allclose(found.filter(like="robust_")[flagged], robust[flagged])
    in_json = json.loads((tmp_path / "o" / "results.json").read_bytes())["too_narrow"]
    in_csv = files["estimates"].set_index("term").filter(like="robust_").dropna()
    pd.testing.assert_frame_equal(pd.DataFrame(in_json).T, in_csv.rename_axis(None))
