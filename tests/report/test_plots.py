import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import causaltransfer as ct
from tests.support import fit, study

matplotlib.use("agg")
NAME, OUTCOME = r"$\bad{$ x", r"pay $\oops$"
PLOTS = {
    "tree": (lambda r, ax: r.plot_tree(ax=ax), NAME),
    "regions": (lambda r, ax: r.plot_regions(ax=ax), NAME),
    "regions by a factor": (lambda r, ax: r.plot_regions("sex", ax=ax), "female"),
    "threshold": (lambda r, ax: r.plot_threshold(NAME, ax=ax), NAME),
    "budget": (lambda r, ax: r.plot_budget([0.3, 1], ax=ax), OUTCOME),
    "estimators": (lambda r, ax: r.plot_estimators(ax=ax), OUTCOME),
    "overlap": (lambda r, ax: r.plot_overlap(ax=ax), "300 source rows"),
    "overlap of arms": (
        lambda r, ax: r.refit(population="source", policy=0).plot_overlap(ax),
        "a = 1",
    ),
    "balance": (lambda r, ax: r.plot_balance(ax=ax), NAME),
    "one point": (lambda r, ax: r.sensitivity().plot(ax), OUTCOME),
    "surface": (lambda r, ax: r.sensitivity([0.5, 1], [0.2, 1], [0, 1]).plot(ax), "shift0 = 0"),
    "tipping": (lambda r, ax: r.tipping_point().plot(ax), OUTCOME),
    "worst case": (lambda r, ax: r.worst_case([0, 1]).plot(ax), "robust policy"),
    "confounding": (lambda r, ax: r.confounding(benchmark=NAME).plot(ax), NAME),
}


@pytest.fixture(scope="module")
def res():
    data = study().rename(columns={"x": NAME, "y": OUTCOME})
    return fit(data, f"`{OUTCOME}` ~ .", policy=ct.Tree())


@pytest.mark.parametrize("name", PLOTS)
def test_plots_draw_in_the_users_words(res, name):
    (draw, expected), ax = PLOTS[name], Figure().subplots()
    assert draw(res, ax) is ax
    ax.figure.draw_without_rendering()
    texts = [text.get_text().replace(r"\$", "$") for text in ax.figure.findobj(Text)]
    assert any(expected in text for text in texts)


def test_the_points_are_the_targets_rows_by_decision(data, learned):
    ax, target = learned.plot_regions("x", "age"), data[data.g == 0]
    treated = target[learned.policy.predict(target) == 1]
    drawn = np.asarray(ax.collections[1].get_offsets())
    assert sorted(map(tuple, drawn)) == sorted(zip(treated.x, treated.age, strict=True))
    matplotlib.pyplot.close(ax.figure)


def test_the_intervals_are_the_estimators(clean):
    ax = clean.plot_estimators(ax=Figure().subplots())
    np.testing.assert_allclose(
        ax.collections[2].get_segments()[0][:, 0], clean.conf_int().loc["ate"]
    )


def test_a_missing_extra_gives_its_install_command(clean, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pip install matplotlib$"):
        clean.plot_overlap()
