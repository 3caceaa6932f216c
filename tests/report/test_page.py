"""The report as one page, and its paragraph of methods."""

import re
from html.parser import HTMLParser

import pytest
from sklearn.linear_model import Ridge

import causaltransfer as ct
from tests.support import ARMS, fit, quietly, study, three_arms


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.headings, self.words = [], [], [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self.words).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.words.append(data)
        if self.tags[-1:] == ["h2"] and data.strip():
            self.headings.append(data)


@pytest.fixture
def methods(tmp_path, monkeypatch):
    """The methods of an analysis. Nothing is drawn, which saves time."""
    monkeypatch.setattr("causaltransfer._report.page.can_draw", lambda: False)

    def read(res):
        quietly(res.report, tmp_path / "report.html", draws=0)
        return "We estimated" + Page(tmp_path / "report.html").text.partition("We estimated")[2]

    return read


def test_the_page_is_whole_and_needs_nothing_else(tmp_path):
    name = "<script>alert(1)</script>"
    res = fit(study().rename(columns={"x": name}), "y ~ .", policy=ct.Threshold(), orders=2)
    res.report(tmp_path / "report.html", draws=5)
    found = Page(tmp_path / "report.html")
    assert [heading.split(":")[0] for heading in found.headings] == [
        *("Answer", "Best bet", "Table 1", "Analysis", "Estimates", "Policy"),
        *(
            "Honest value of the policy",
            "Stability",
            "Double-robustness checks",
            "Overlap",
            "Methods",
        ),
    ]
    assert found.tags.count("img") == 8 and "script" not in found.tags and name in found.text
    assert all(link.startswith(("#", "data:image/png")) for link in found.links)
    assert f"{res.params['ate']:.3f}" in found.text


def test_a_data_file_is_never_replaced(clean, tmp_path):
    (file := tmp_path / "study.csv").write_text("x\n1\n")
    with pytest.raises(ct.DataError, match="would replace"):
        clean.report(file)
    assert file.read_text() == "x\n1\n"


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({}, "efficient influence function", "cross-fitted|clustered|policy|weights"),
        ({"estimator": "ipw", "clip": 0.1}, "sandwich.*", "outcome model"),
        ({"estimator": "direct", "normalize": True}, "direct estimator", "propensity|normalized"),
        (
            {"outcome": Ridge(), "repeats": 2},
            r"\(Ridge, in each arm\).*5 folds, repeated 2",
            "sandw",
        ),
        ({"propensity": 0.5, "population": "source"}, "known, 0.5", "sampling|both samples"),
        ({"cov_type": "robust", "cluster": "age"}, "clustered by age.*t distribution", "normal"),
        ({"cov_type": "bootstrap", "draws": 12}, "12 bootstrap draws", "influence"),
        ({"weighting": "balance"}, "exponential tilt", "sampling model"),
        (
            {"policy": "x > 0", "cost": 0.1},
            r"cost of treatment \(0.1\).*given beforehand",
            "blocks",
        ),
        (
            {"policy": ct.Tree(1, budget=0.3), "orders": 2},
            "exhaustive.*budget.*2 orders",
            "resampl",
        ),
        ({"policy": ct.Threshold(), "honest": False}, "value was not estimated", "blocks"),
    ],
)
def test_the_methods_say_what_was_run_and_no_more(data, methods, options, said, unsaid):
    text = methods(quietly(fit, data, **options))
    assert re.search(said, text) and not re.search(unsaid, text.partition("The analysis used")[0])


def test_the_methods_count_the_rows_of_every_arm(methods):
    data = three_arms()
    data.loc[:2, "x"] = None
    text = methods(quietly(fit, data, control=ARMS[0]))
    assert f"surgery: {(data.a[3:] == 'surgery').sum()})" in text and "3 rows were left out" in text
