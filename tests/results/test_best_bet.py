import json
import pickle

import numpy as np
import pytest

import causaltransfer as ct
from causaltransfer._analyses import best_bet
from tests.support import ARMS, fit, lines, main, quietly, study, three_arms, with_effect, words

TREE = {"policy": ct.Tree()}


def step(data):
    return np.where(data.age > 50, 0.4, -0.4)


def regret(policy, data, effect=step):
    target = data[data.g == 0]
    return np.mean(effect(target) * ((effect(target) > 0) - policy.predict(target)))


def test_the_bet_loses_less_than_the_exact_tree_and_than_what_is_shown():
    losses = []
    for seed in range(20):
        data = with_effect(step, n_source=700, seed=seed)
        res = quietly(fit, data, **TREE, orders=2)
        advised = res.best_bet.policy, res.policy, res.recommendation.policy
        losses.append([regret(policy, data) for policy in advised])
    bet, exact, shown = np.mean(losses, axis=0)
    assert bet < 0.75 * exact and bet < 0.5 * shown


def test_the_answer_leads_with_the_bet_and_keeps_the_exact_tree_in_view():
    res = fit(with_effect(step, n_source=1500), **TREE)
    bet, said, text = res.best_bet, lines(res), words(res)
    assert bet.targeted and bet.shown and bet.answerable and bet.policy.depth <= 2
    assert said["Do"].startswith("Follow the best bet") and said["Shown"].startswith("Yes.")
    lower, upper = bet.worth.conf_int()
    assert f"{bet.worth.value:.3f} (95% interval {lower:.3f} to {upper:.3f})" in said["Worth"]
    first, second = text.index("Best bet"), text.index("Policy: the best tree")
    assert text.index(str(bet.policy.root.condition()), first) < second
    assert str(res.policy.root.condition()) in text[second:]
    assert max(map(len, str(res).splitlines())) <= 80
    assert pickle.loads(pickle.dumps(res)).best_bet.policy == bet.policy
    assert res.evaluate(bet.policy).optimistic


def test_the_worth_is_that_of_bets_that_never_saw_their_rows():
    data = with_effect(step, n_source=800)
    res = fit(data, **TREE)
    held_out, rewards = res._answer.bet.found.decision.held_out, res.scores.to_numpy()
    chosen = np.array(list(held_out.chosen.values()))
    treated = (chosen == 1).sum(axis=0) / (chosen >= 0).sum(axis=0)
    value = np.mean(rewards[:, 0] + treated * (rewards[:, 1] - rewards[:, 0]))
    assert res.best_bet.worth.value == pytest.approx(value - rewards.mean(axis=0).max())

    # New outcomes in an order's last block change none of that order's decisions.
    unique = data.assign(x=data.x + np.arange(len(data)) * 1e-9)
    last = (fit(unique)._fitted.trainer.blocks.of_order(0) == 4) & (data.g == 1).to_numpy()
    moved = unique.assign(y=unique.y + 0.3 * last * unique.a * unique.x)
    before, after = (
        fit(each, **TREE)._answer.bet.found.decision.held_out.chosen for each in (unique, moved)
    )
    assert np.array_equal(before[0], after[0]) and not np.array_equal(before[9], after[9])


@pytest.mark.parametrize(
    ("effect", "options", "arm"),
    [(0.6, {}, 1), (-0.6, {}, 0), (0.6, {"maximize": False}, 0), (0.6, {"cost": 1.2}, 0)],
)
def test_a_constant_effect_gets_a_constant_bet(effect, options, arm):
    data = with_effect(effect, n_source=600)
    res = fit(data, **TREE, **options, cov_type="robust")
    bet = res.best_bet
    assert not bet.targeted and bet.shown and (bet.policy.predict(data) == arm).all()
    assert bet.worth.value == pytest.approx(arm * res.params["ate"])
    assert bet.worth.std_err == pytest.approx(arm * res.bse["ate"])
    assert "Best bet" not in words(res)


def test_the_bet_mirrors_with_the_outcome_and_ignores_the_order_of_rows():
    data = with_effect(step, n_source=800)
    bet = fit(data, **TREE).best_bet
    mirrored = fit(data.assign(y=-100 * data.y), **TREE, maximize=False).best_bet
    shuffled = fit(data.sample(frac=1, random_state=0), **TREE, n_jobs=2).best_bet
    assert str(bet.policy) == str(mirrored.policy) == str(shuffled.policy)
    assert mirrored.worth.value == pytest.approx(-100 * bet.worth.value)
    assert shuffled.worth.value == pytest.approx(bet.worth.value)


@pytest.mark.parametrize(
    ("policy", "kind"),
    [
        (ct.Threshold(features=["age"]), ct.TreePolicy),
        (ct.StableTree(), ct.TreePolicy),
        (ct.Logistic(), ct.LogisticPolicy),
        (ct.PlugIn(), ct.PlugInPolicy),
        (ct.Rules(["age > 50", "x > 0"]), ct.RulePolicy),
        (ct.Ranking(), ct.RankingPolicy),
        ("age > 50", ct.RulePolicy),
    ],
)
def test_the_bet_is_of_the_class_that_was_asked_for(policy, kind):
    data = with_effect(step, n_source=1500)
    bet = quietly(fit, data, policy=policy, orders=2).best_bet
    assert isinstance(bet.policy, kind) and bet.targeted and regret(bet.policy, data) < 0.05


def test_a_limit_holds_and_a_lottery_may_be_the_bet():
    data = with_effect(step, n_source=1500)
    bet = quietly(fit, data, policy=ct.Tree(budget=0.2), orders=2).best_bet
    target = data[data.g == 0]
    assert 0.15 < bet.policy.predict(target).mean() <= 0.2 and bet.targeted
    res = quietly(fit, with_effect(1), policy=ct.Tree(features=["sex"], budget=0.2), orders=2)
    assert str(res.best_bet.policy) == "treat 20% by lottery" and not res.best_bet.targeted
    assert res.best_bet.worth.value == pytest.approx(0.2 * res.params["ate"])


def test_a_given_rule_is_the_bet_only_if_it_is_ahead(data, learned):
    assert str(fit(data, policy="x < 0").best_bet.policy) == "treat everyone"
    assert not quietly(fit, data, policy=learned.policy).best_bet.targeted
    assert str(fit(data).best_bet.policy) == "treat everyone"


def test_without_an_honest_value_the_bet_has_no_worth(data):
    bet = fit(data, **TREE, honest=False).best_bet
    assert bet.targeted and bet.worth is None and not bet.shown and "honest=False" in bet.reason


def test_with_several_arms_each_gets_the_best():
    data = three_arms(1500)
    bet = fit(data, control=ARMS[0], policy=ct.Threshold()).best_bet
    assert list(bet.policy.predict({"x": [-1.0, 1.0]})) == ["surgery", "drug"] and bet.shown


def test_a_huge_study_keeps_the_exact_search(data, monkeypatch):
    monkeypatch.setattr(best_bet, "MOST_MODELLED", 100)
    res = fit(data, policy=ct.Threshold(), orders=2)
    assert res.best_bet.policy is res.policy
    assert res.best_bet.worth.value == pytest.approx(res.params["gain_vs_all"])


def test_a_sample_stands_for_a_large_target(monkeypatch):
    data = with_effect(step, n_source=1000, n_target=4000)
    whole = fit(data, policy=ct.Threshold(budget=0.3), orders=2).best_bet
    monkeypatch.setattr("causaltransfer._inference.honest.learning._MOST_IN_TARGET", 500)
    thinned = fit(data, policy=ct.Threshold(budget=0.3), orders=2).best_bet
    assert thinned.policy == whole.policy
    assert 0 < abs(thinned.worth.value - whole.worth.value) < 0.5 * whole.worth.std_err


@pytest.fixture(scope="module")
def partly_far():
    """Treatment helps everyone, but 40% of the target is far older than anyone in the study."""
    data = with_effect(1.0, n_source=1000, n_target=1000)
    far = (data.g == 0) & (data.index % 5 < 2)
    return data.assign(age=data.age + 100 * far), far


def test_the_bet_is_on_the_part_within_reach(partly_far, tmp_path):
    data, far = partly_far
    res = quietly(fit, data, **TREE)
    with pytest.warns(ct.CausalTransferWarning, match="cannot answer"):
        bet = res.best_bet
    assert not (res.answerable or bet.answerable or bet.shown)
    assert "60% of the target is within the study's reach" in lines(res)["Do"]
    np.testing.assert_array_equal(quietly(bet.policy.predict, data), ~far)
    rest = fit(data[~far])
    assert bet.worth.value == pytest.approx(0.6 * rest.params["ate"])
    quietly(bet.policy.save, tmp_path / "bet.json")
    assert ct.load_policy(tmp_path / "bet.json") == bet.policy
    quietly(res.report, tmp_path / "report.html", draws=0)
    assert "Beyond the study" in (tmp_path / "report.html").read_text()


def test_under_restrict_those_left_out_get_the_control(partly_far):
    data, far = partly_far
    res = quietly(fit, data, restrict=True)
    assert res.answerable and res.best_bet.worth.value == pytest.approx(res.params["ate"])
    treated = res.best_bet.policy.predict(data)
    assert not treated[far].any() and treated[res.scores.index].all()


def test_a_range_that_the_study_skips_is_beyond_reach():
    data = with_effect(1.0, n_source=1500)
    res = quietly(fit, data[(data.g == 0) | ~data.age.between(40, 60)])
    policy = quietly(getattr, res, "best_bet").policy
    assert quietly(policy.predict, {"age": [30, 50, 70]}).tolist() == [1, 0, 1]


@pytest.mark.parametrize("name", ["best_bet", "recommendation"])
def test_no_answer_never_passes_for_advice(partly_far, name, tmp_path):
    data, path = partly_far[0], tmp_path / "policy.json"
    policy = quietly(getattr, quietly(fit, data), name).policy
    with pytest.warns(ct.CausalTransferWarning, match="cannot answer.*Poor overlap"):
        policy.save(path)
    saved = json.loads(path.read_text())
    assert saved["version"] == 3 and "Poor overlap" in saved["caution"]
    for each in policy, ct.load_policy(path), pickle.loads(pickle.dumps(policy)):
        with pytest.warns(ct.CausalTransferWarning, match="cannot answer.*Poor overlap"):
            each.predict(data)
        assert "cannot answer" in repr(each)


def test_the_command_saves_the_bet_and_says_it(tmp_path, capsys):
    data = with_effect(step, n_source=800)
    data.to_csv(file := tmp_path / "study.csv", index=False)
    flags = ["fit", str(file), "--formula", "y ~ age + x + sex", "--treat", "a", "--source", "g"]
    flags += ["--format", "json", "--save-best-bet", str(tmp_path / "bet.json")]
    for more, options in (
        ([], TREE),
        (["--policy", "ranking", "--benefit", "age"], {"policy": ct.Ranking(), "benefit": "age"}),
    ):
        assert main([*flags, *more]) == 0
        printed, bet = json.loads(capsys.readouterr().out), fit(data, **options).best_bet
        saved = ct.load_policy(tmp_path / "bet.json")
        np.testing.assert_array_equal(saved.predict(data), bet.policy.predict(data))
        assert printed["answerable"] and printed["best_bet"]["policy"] == str(saved)
        assert printed["best_bet"]["worth"]["estimate"] == pytest.approx(bet.worth.value)


def test_the_recommendation_has_a_worth_too():
    res = fit(study(), policy="x > 0", cov_type="robust")
    worth = res.recommendation.worth
    assert (worth.value, worth.std_err) == pytest.approx(
        (res.params["gain_vs_all"], res.bse["gain_vs_all"])
    )


def test_a_shift_in_two_columns_is_cut_off_along_both():
    data = with_effect(1.0, n_source=800, n_target=600)
    rng, moved = np.random.default_rng(0), 1.5 * (1 - data.g)
    data = data.assign(u=rng.normal(moved), v=rng.normal(moved))
    res = quietly(fit, data, "y ~ u + v + sex", restrict=True)
    target = data[data.g == 0]
    inside = target.index.isin(res.scores.index)
    treated = quietly(lambda: res.best_bet.policy.predict(target))
    assert inside.mean() < 0.5 and treated[inside].all() and treated[~inside].mean() < 0.05


def test_a_budget_is_one_for_the_whole_population(partly_far):
    data = partly_far[0]
    res = quietly(fit, data, policy=ct.Ranking(budget=0.3))
    policy = quietly(getattr, res, "best_bet").policy
    assert 0.29 < quietly(policy.predict, data[data.g == 0]).mean() <= 0.3
    assert "budget of 30%" in lines(res)["Do"] and res.evaluate(policy).optimistic


def test_working_out_the_bet_changes_no_other_result():
    res = fit(with_effect(lambda d: 2.0 * (d.sex == "male") - 1), **TREE)
    rule = "sex == 'male'"
    assert res.best_bet.policy.depth == 1 and res.compare(rule, res.best_bet.policy).value == 0
    assert not res.evaluate(rule).optimistic and res.evaluate(res.best_bet.policy).optimistic


def test_a_hidden_column_is_not_chased_through_the_others():
    tree = ct.Tree(features=["age"])
    bets = [quietly(fit, study(seed=s), policy=tree, honest=False).best_bet for s in range(12)]
    assert sum(bet.targeted for bet in bets) <= 3


def test_one_rule_is_never_both_shown_and_not_shown():
    same = []
    for seed in range(20):
        data = with_effect(lambda d: 1.3 * (d.sex == "male") - 0.65, seed=seed)
        res = quietly(fit, data, "y ~ sex + age", policy=ct.Threshold())
        if res.recommendation.targeted and str(res.best_bet.policy) == str(res.policy):
            same.append(res.best_bet.shown)
    assert len(same) > 5 and all(same)


def test_a_bet_that_no_block_could_make_says_so():
    data = with_effect(lambda d: 2 * np.sign(d.age - 50) + 0.5, n_source=1000)
    res = quietly(fit, data, policy=ct.Threshold(min_arm=215), orders=2)
    assert res.best_bet.targeted and res.best_bet.worth.value == 0 and not res.best_bet.shown
    assert lines(res)["Worth"].startswith("No gain is measured")
