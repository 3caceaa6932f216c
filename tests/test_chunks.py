"""Working in chunks of rows, and the short cuts for large tables, change no result."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import causaltransfer as ct
from causaltransfer import _chunks
from causaltransfer._data.formula import engines
from causaltransfer._data.formula.matrices import PlainMatrix, build_design
from causaltransfer._data.formula.parsing import parse_terms
from causaltransfer._fitting.nuisance import Nuisance
from tests.support import ARMS, fit, quietly, study, three_arms

N = 700
OPTIONS = {
    "default": {},
    "normalized": {"normalize": True, "population": "entire", "weights": "w", "cost": 0.1},
    "clipped folds": {"folds": 3, "repeats": 2, "clip": 0.4, "cov_type": "sandwich"},
    "clusters": {"cluster": "village", "cov_type": "robust", "estimator": "ipw"},
    "balanced": {"weighting": "balance", "normalize": True},
    "dropout": {"dropout": "x", "normalize": True},
    "pooled": {"formula": "y ~ age + a * x", "policy": ct.Tree(1, budget=0.3)},
    "three arms": {"control": ARMS[0]},
}


def figures(name):
    options = {"policy": ct.Tree(1), "orders": 2} | OPTIONS[name]
    data = three_arms(300, 400) if "control" in options else study(300, 400)
    rows = np.arange(N)
    data = data.assign(w=1 + rows % 3, village=rows // 5)
    if "dropout" in options:
        data.loc[::7, "y"] = np.nan
    res = quietly(fit, data, **options)
    checks = quietly(res.robustness)
    numbers = [
        res.params,
        res.cov_params(),
        res.scores,
        checks.std_errs,
        checks.tests["statistic"],
        res.effects("sex")["std_err"],
        res.evaluate(res.policy).influence,
        res.generalization_bound(),
    ]
    return np.concatenate([np.ravel(each) for each in numbers]), res.summary().as_text()


def assert_same_figures(one, other):
    np.testing.assert_allclose(one[0], other[0], rtol=1e-9, atol=1e-12)
    assert one[1] == other[1]


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("size", [100, N - 1])
@pytest.mark.filterwarnings("ignore:No model adjusts for 'sex'")
def test_the_size_of_a_chunk_changes_nothing(monkeypatch, name, size):
    """The source comes first, so some chunks lack an arm or a sample, and one is a single row."""
    whole = figures(name)
    monkeypatch.setattr(_chunks, "CHUNK", size)
    assert_same_figures(figures(name), whole)


@pytest.mark.parametrize("name", ["normalized", "clipped folds", "dropout", "three arms"])
def test_summed_gradients_agree_with_the_derivatives_of_all_rows(monkeypatch, name):
    summed = figures(name)
    for record in ("Propensity", "SamplingScore"):
        monkeypatch.setattr(f"causaltransfer._fitting.propensity.{record}.has_gradient", False)
    assert_same_figures(figures(name), summed)


def test_a_record_with_an_influence_of_its_own_has_no_gradient():
    def kinds(kind):
        return [kind, *(each for child in kind.__subclasses__() for each in kinds(child))]

    own = [kind for kind in kinds(Nuisance) if kind.influence is not Nuisance.influence]
    assert own and not any(kind.has_gradient for kind in own)


def test_a_function_for_concept_shift_sees_all_rows_at_once(monkeypatch):
    monkeypatch.setattr(_chunks, "CHUNK", 100)
    sizes = set()

    def psi(mu):
        sizes.add(len(mu))
        return mu - mu.mean() / 2

    fit(study(300, 400)).sensitivity(psi=psi)
    assert sizes == {N}


@pytest.mark.parametrize("n", [0, 1, 4, 5, 8])
def test_chunks_hold_each_row_once(monkeypatch, n):
    monkeypatch.setattr(_chunks, "CHUNK", 4)
    rows = np.arange(n)
    assert [row for chunk in _chunks.chunks(n) for row in rows[chunk]] == list(rows)
    for mask in (rows >= 0, rows % 3 > 0, rows < 0):
        assert [row for chunk in _chunks.chunks_in(mask) for row in rows[chunk]] == list(rows[mask])
        assert list(rows[_chunks.index_of(mask)]) == list(rows[mask])


@pytest.mark.parametrize("hidden", [-3.0, np.nan, np.inf])
@pytest.mark.parametrize("elsewhere", [0.0, 1.0])
def test_masking_hides_any_value(hidden, elsewhere):
    found = _chunks.masked(np.array([0.1, hidden]), np.array([True, False]), elsewhere)
    assert found.tobytes() == np.array([0.1, elsewhere]).tobytes()


@pytest.mark.parametrize("engine", engines.ENGINES)
@pytest.mark.parametrize(
    ("side", "plain"),
    [("z + `a b`", True), ("0 + x + z", True), ("1", True), ("x * z", False), ("x + k", False)],
)
def test_plain_columns_give_the_engines_own_design(monkeypatch, engine, side, plain):
    monkeypatch.setattr(_chunks, "CHUNK", 4)
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 3)), columns=["x", "a b", "z"])
    table["k"] = pd.Categorical(list("uvw") * 3)
    terms = parse_terms(side, engine)
    design = build_design(terms, table, engine)
    matrix, names, _ = engines.learn(terms.products, table, engine)
    assert isinstance(design.stored[0], PlainMatrix) == plain and design.names == names
    np.testing.assert_array_equal(design.matrices[0], matrix)
    np.testing.assert_array_equal(design.encoder.encode(table), matrix)
    np.testing.assert_allclose(design.basis.matrices[0], matrix @ design.basis.transform)


def test_a_tree_is_the_same_whether_or_not_its_part_is_copied():
    sizes = []

    @dataclass(frozen=True)
    class Copied(ct.Tree):
        def learn(self, problem):
            sizes.append(len(problem.table))
            return super().learn(problem)

    data = study(300, 400)
    ours, copied = (fit(data, policy=kind(min_arm=5), orders=1) for kind in (ct.Tree, Copied))
    assert sorted(sizes) == [140, 280, 420, 560, N]
    assert ours.policy == copied.policy and ours.params.equals(copied.params)


@pytest.mark.parametrize("values", [[], [np.nan], [1, 1, np.nan], [0.0, -0.0, 2, np.nan, 2, -1]])
def test_floats_are_counted_as_other_values_are(values):
    table = pd.DataFrame({"x": pd.Series(values * 20, dtype=float)})
    assert ct.Tree().log_size(table) == ct.Tree().log_size(table.astype(object))
