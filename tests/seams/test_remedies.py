"""A note's remedy is arguments for `refit`, after which the note is gone."""

import re

import numpy as np
import pytest

import causaltransfer as ct
from tests.incomplete.trials import SURV, trial
from tests.support import fit, lines, quietly, study, with_effect


def notes(res):
    """By code: all notes of some results, with the Answer's doubt and what it says to try."""
    found = [*res._found.notes, *res._found.narrow_notes, res._answer.doubt]
    found += res._answer.next_steps()
    return {note.code: note for note in found}


def far():
    data = study(1500, 1500)
    return data.assign(x=np.random.default_rng(0).normal(2.2 * (1 - data.g)))


def curved():
    rng, data = np.random.default_rng(0), study(1500, 1500)
    x = rng.normal(0.5 * (1 - data.g), 1 - 0.4 * (1 - data.g))
    return data.assign(x=x, y=data.y + 2 * x**2)


def diagonal():
    return with_effect(lambda d: d.x + (d.age - 50) / 15, n_source=2000)


CASES = {
    "few_clusters": lambda: fit(study().assign(c=lambda d: d.index // 30), cluster="c"),
    "narrow_interval": lambda: fit(study(40, 400)),
    "rich_model": lambda: fit(study(70, 400)),
    "rich_event_model": lambda: fit(trial(50), f"{SURV} + x:z + I(x**2)", horizon=0.3),
    "poor_overlap": lambda: fit(far()),
    "both_checks_fail": lambda: fit(curved()),
    "one_check_fails": lambda: fit(curved(), "y ~ x + I(x**2)", sampling="x"),
    "ranking_gains_more": lambda: fit(diagonal(), policy=ct.Threshold(budget=0.5)),
}


@pytest.mark.parametrize("code", CASES)
def test_the_remedy_runs_and_the_note_is_gone(code):
    res = quietly(CASES[code])
    remedy = quietly(notes, res)[code].remedy
    assert remedy
    assert code not in quietly(notes, quietly(res.refit, **remedy))


def published():
    return {"data": far().query("g == 1"), "target": ct.Margins(n=900, means={"x": 2.2})}


def hole():
    data = study(1500, 1500)
    return data[~((data.a == 1) & data.x.between(-1, 1))]


def censored():
    data = curved()
    return data.assign(t=np.exp(-data.y / 2), d=1)


AWKWARD = {
    "plain": lambda: fit(curved()),
    "sandwich": lambda: fit(curved(), cov_type="sandwich"),
    "known": lambda: fit(curved(), propensity=0.5),
    "balance": lambda: fit(curved(), weighting="balance"),
    "offset": lambda: fit(curved(), "y ~ x + offset(age / 50)"),
    "survival": lambda: fit(censored(), "Surv(t, d) ~ x", horizon=0.3),
    "far": lambda: fit(far(), policy=ct.Threshold()),
    "restricted": lambda: fit(far(), restrict=500),
    "margins": lambda: fit(**published(), formula="y ~ x"),
    "hole": lambda: fit(hole()),
    "ranking": lambda: fit(diagonal(), policy=ct.Threshold(spend=0.05), cost=0.1),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_a_try_runs_as_it_is_printed_and_leads_to_an_answer(case):
    res = quietly(AWKWARD[case])
    steps = quietly(res._answer.next_steps)
    assert bool(steps) == ("Try" in quietly(lines, res))
    assert bool(steps) == (case not in ("margins", "hole"))
    for step in steps:
        call = re.match(r"\w+\(.*?\)(?= )", step.text).group()
        again = quietly(eval, f"res.{call}", {"res": res, "ct": ct})
        assert again.answerable and not again.overlap().concerns
        before, after = (set(each._found.failed_checks) for each in (res, again))
        assert "check" not in step.code or before - after


def test_a_ranking_is_offered_with_its_gain_and_only_where_it_has_one():
    data = diagonal()
    res = fit(data, policy=ct.Threshold())
    target = data[data.g == 0]
    truth = target.x + (target.age - 50) / 15
    ranked = res.learn(ct.Ranking()).policy.predict(target)
    gain = np.mean(truth * (ranked - res.best_bet.policy.predict(target)))
    lower, upper = map(float, re.search(r"interval (\S+) to (\S+)\)", lines(res)["Try"]).groups())
    assert 0 < lower < gain < upper
    assert "Try" not in lines(fit(study(2000), policy=ct.Threshold()))
    assert "Try" not in lines(res.learn(ct.Threshold(features=["x"])))


def test_few_events_stay_few_but_need_no_further_remedy():
    res = quietly(fit, study(), "I(y > 3.6) ~ x")
    again = quietly(res.refit, **notes(res)["few_events"].remedy)
    assert again.cov_type == "robust" and not notes(again)["few_events"].remedy


def test_a_doubt_goes_by_its_severity_and_not_by_its_words(data):
    data.loc[:3, "x"] = np.nan
    res = quietly(fit, data)
    assert "dropped_rows" in notes(res) and res._answer.doubt.code == "assumption"
