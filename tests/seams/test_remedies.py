"""A note's remedy is arguments for `refit`, after which the note is gone."""

import numpy as np
import pytest

import causaltransfer as ct
from tests.incomplete.trials import SURV, trial
from tests.support import fit, quietly, study


def notes(res):
    """By code: all notes of some results, with the Answer's doubt and what it says to try."""
    found = [*res._found.notes, *res._found.narrow_notes, res._answer.doubt, res._answer.next_step]
    return {note.code: note for note in found if note is not None}


def far():
    data = study(1500, 1500)
    return data.assign(x=np.random.default_rng(0).normal(2.2 * (1 - data.g)))


def curved():
    rng, data = np.random.default_rng(0), study(1500, 1500)
    x = rng.normal(0.5 * (1 - data.g), 1 - 0.4 * (1 - data.g))
    return data.assign(x=x, y=data.y + 2 * x**2)


def noise():
    data = study(seed=3)
    return data.assign(y=np.random.default_rng(3).normal(size=len(data)))


CASES = {
    "few_clusters": lambda: fit(study().assign(c=lambda d: d.index // 30), cluster="c"),
    "narrow_interval": lambda: fit(study(40, 400)),
    "rich_model": lambda: fit(study(70, 400)),
    "rich_event_model": lambda: fit(trial(50), f"{SURV} + x:z + I(x**2)", horizon=0.3),
    "poor_overlap": lambda: fit(far()),
    "both_checks_fail": lambda: fit(curved()),
    "noisy_search": lambda: fit(noise(), policy=ct.Tree(min_leaf=20), orders=2),
}


@pytest.mark.parametrize("code", CASES)
def test_the_remedy_runs_and_the_note_is_gone(code):
    res = quietly(CASES[code])
    remedy = quietly(notes, res)[code].remedy
    assert remedy
    assert code not in quietly(notes, quietly(res.refit, **remedy))


def test_few_events_stay_few_but_need_no_further_remedy():
    res = quietly(fit, study(), "I(y > 3.6) ~ x")
    again = quietly(res.refit, **notes(res)["few_events"].remedy)
    assert again.cov_type == "robust" and not notes(again)["few_events"].remedy


def test_a_doubt_goes_by_its_severity_and_not_by_its_words(data):
    data.loc[:3, "x"] = np.nan
    res = quietly(fit, data)
    assert "dropped_rows" in notes(res) and res._answer.doubt.code == "assumption"
