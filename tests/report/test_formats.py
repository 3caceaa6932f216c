import csv
import io
import shutil
import subprocess
from html.parser import HTMLParser

import pytest

import causaltransfer as ct
from tests.support import fit, quietly, study, words

LABELS = ["x_1 <= 2 & z > 5%", "<b>", "=SUM(A1)", "[é~ß^#$}\\α中]"]


@pytest.fixture(scope="module")
def hostile():
    data = study().assign(sex=lambda d: d.sex.map({"male": LABELS[1], "female": LABELS[3]}))
    data["y"] += 3 * data.a * (data.sex == LABELS[1]) - 2 * data.a
    data = data.rename(columns={"x": LABELS[0], "y": LABELS[2]})
    res = quietly(fit, data, f"`{LABELS[2]}` ~ .", policy=ct.Tree())
    table = ct.side_by_side(dict.fromkeys(LABELS, res), stars=True)
    return [
        res.summary(),
        table,
        res.confounding(benchmark=LABELS[0]).summary(),
        res.worst_case(0.1).summary(),
    ]


def test_the_summary_is_ordered_narrow_and_repeatable(data, learned):
    text = learned.summary().as_text()
    parts = [
        "Estimand",
        "Source",
        "Outcome model",
        "\nEstimates",
        "best tree",
        "Honest",
        "Double-r",
        "\nOverlap",
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places) and max(map(len, text.splitlines())) <= 80
    assert text == str(fit(data, policy=ct.Tree()).summary()) == repr(learned)
    robust = fit(data, cov_type="robust").bse["ate"]
    assert f"ate {learned.params['ate']:.3f} {learned.bse['ate']:.3f} {robust:.3f}" in words(text)


def test_leaves_show_their_share_and_their_source_rows(data, learned):
    for label, row in learned.leaf_effects().iterrows():
        inside = data.query(label) if " in {" not in label else None
        if inside is not None:
            counts = (
                f"{(inside.g == 0).sum() / 400:.1%} {(inside.a == 1).sum()} {(inside.a == 0).sum()}"
            )
            assert f"{label} {'yes' if row.treat else 'no'} {counts}" in words(learned)
    assert learned.leaf_effects().share.sum() == pytest.approx(1)


@pytest.mark.parametrize(
    ("policy", "sentence"),
    [
        ("x > -0.2", "beats treating everyone and treating no one"),
        ("x < -0.2", "is worse than treating everyone and treating no one"),
        (1, "beats treating no one, but is not shown to beat treating everyone"),
    ],
)
def test_the_verdict(clean, policy, sentence):
    assert sentence in words(clean.learn(policy))


def test_html_keeps_text_as_text(hostile):
    class Reader(HTMLParser):
        def handle_starttag(self, tag, attributes):
            tags.add(tag)

        def handle_data(self, text):
            pieces.append(text)

    tags, pieces = set(), []
    for report in hostile:
        Reader().feed(report._repr_html_())
    assert tags <= {"div", "h3", "h4", "p", "pre", "table", "tr", "th", "td"}
    assert all(label in "".join(pieces) for label in LABELS)


def test_csv_has_no_formulas_and_full_numbers(hostile, learned):
    cells = [
        c for report in hostile for row in csv.reader(io.StringIO(report.as_csv())) for c in row
    ]
    assert "'=SUM(A1)" in cells
    signed = [cell for cell in cells if cell.startswith(tuple("=+-@"))]
    assert signed and all(float(cell) < 0 for cell in signed)
    assert f"ate,{float(learned.params['ate'])!r}," in learned.summary().as_csv()


@pytest.mark.skipif(
    not shutil.which("pdftotext") or not shutil.which("pdflatex"),
    reason="needs pdflatex and pdftotext",
)
def test_latex_compiles_and_keeps_text_as_text(hostile, tmp_path):
    body = "\n\n".join(report.as_latex() for report in hostile)
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "t.tex").write_text(f"{preamble}\n{body}\n\\end{{document}}", encoding="ascii")
    for command in (["pdflatex", "-halt-on-error", "t.tex"], ["pdftotext", "t.pdf"]):
        subprocess.run(
            command, cwd=tmp_path, check=True, capture_output=True, stdin=subprocess.DEVNULL
        )
    text = words((tmp_path / "t.txt").read_text())
    assert "1 <= 2 & z > 5%" in text and "<b>" in text and "=SUM(A1)" in text


def test_side_by_side(data, clean, learned):
    results = {"Plain": clean, "Tree|2": learned, "IPW": fit(data, estimator="ipw", clip=0.05)}
    table = ct.side_by_side(
        results, terms={"ate": "Effect", "policy": "Value"}, stars=True, digits=2
    )
    rows = [words(line) for line in table.as_text().splitlines()]
    assert "Effect " + " ".join(f"{r.params['ate']:.2f}***" for r in results.values()) in rows
    assert " ".join(f"({r.bse['ate']:.2f})" for r in results.values()) in rows
    assert f"Value {learned.params['policy']:.2f}***" in rows
    assert {"Source rows 300 300 300", "Estimator SE SE IPW", "Clipping 0.05"} <= set(rows)
    assert table.as_markdown().startswith("|  | Plain | Tree\\|2 | IPW |\n|:--|--:|--:|--:|")
    assert "*" not in ct.side_by_side([clean]).as_text()
    with pytest.raises(ct.DataError, match="terms="):
        ct.side_by_side([clean], terms=["policy"])
