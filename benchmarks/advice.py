"""The best bet, the benefit and the ranking, beside a causal forest and boosted trees.

    python benchmarks/advice.py [--only NAME ...] [--share 0.1] [--jobs N]

Prints the Markdown tables of docs/reference/advice.md. It needs econml and causallib. Run r has
the seed 1000 + r, and no design here was among those that the constants were chosen on.
"""

import time

import numpy as np
from advice_designs import UNSEEN, Acic, Trial, boosting, forest, tangled
from monte_carlo import percent, quiet_transport, run_studies

import causaltransfer as ct

FIRST = 1000
TABLES = [Acic(number) for number in range(6, 11)]
RULES = ["`Tree`", "`StableTree`", "Best bet", "`Ranking`", '`Ranking`, `"auto"`']
PEERS = ["Forest", "Boosting"]


def analyse(study, seed, **options):
    options = {"target": study.target, "cost": study.cost, "policy": ct.Tree()} | options
    return quiet_transport(study.formula, study.source, seed, **options)


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def compare(design, seed):
    """Seven regrets, four errors and three times."""
    study = design(seed := FIRST + seed)
    res = analyse(study, seed, honest=False)
    auto, seconds = timed(analyse, study, seed, honest=False, policy=ct.Ranking(), benefit="auto")
    _, honest_seconds = timed(auto.refit, honest=True) if isinstance(design, Acic) else (0, 0)
    (grown, forest_seconds), boosted = timed(forest, study, seed), boosting(study, seed)
    policies = [res.policy, res.learn(ct.StableTree()).policy, res.best_bet.policy]
    policies += [res.learn(ct.Ranking()).policy, auto.policy]
    decisions = [*(each.predict(study.target) for each in policies), grown > 0, boosted > 0]
    benefits = [res.benefit().estimate, auto.benefit().estimate, grown, boosted]
    times = seconds, honest_seconds, forest_seconds
    return [*map(study.regret, decisions), *map(study.error, benefits), *times]


def ratio(runs, others):
    """Of their means, with its Monte Carlo error."""
    value = runs.mean() / others.mean()
    error = np.std(runs - value * others, ddof=1) / others.mean() / len(runs) ** 0.5
    return f"{value:.2f} ({error:.2f})"


def comparison(repeat, designs, runs):
    found = {d.words: repeat(lambda seed, d=d: compare(d, seed), runs) for d in designs}
    found["Mean"] = np.mean(list(found.values()), axis=0)
    yield "Regret", *RULES, *PEERS, "Bet over the better tree"
    for words, each in found.items():
        better = each[each[:2].mean(axis=1).argmin()]
        against = ratio(each[2], better) if better.mean() > 1e-6 else ""
        yield words, *(f"{value:.3f}" for value in each[:7].mean(axis=1)), against
    mean = found["Mean"]
    for peer, name in enumerate(PEERS):
        regrets = (ratio(each, mean[5 + peer]) for each in mean[:5])
        yield f"Over that of: {name}", *regrets, "", "", ""
    print(
        '\n| Root mean squared error | Default | `"auto"` | Forest | Boosting |',
        "|---" * 5 + "|",
        sep="\n",
    )
    for words, each in found.items():
        yield words, *(f"{value:.2f}" for value in each[7:11].mean(axis=1))
    for peer, name in enumerate(PEERS):
        yield f"Over that of: {name}", *(ratio(e, mean[9 + peer]) for e in mean[7:9]), "", ""
    if mean[12].any():
        alone, honest = (ratio(each, mean[13]) for each in mean[11:13])
        print(f"\nTime over the forest's: {alone}, and with the honest value {honest}")


def trials(repeat):
    return comparison(repeat, UNSEEN.values(), 40)


def acic(repeat):
    return comparison(repeat, TABLES, 6)


def benefit(repeat):
    """Each run gives its coverage, and by tenth of `chance` the rows, chances and those helped."""

    def run(design, choice, seed):
        study = design(seed := FIRST + seed)
        frame, helped = (
            analyse(study, seed, policy=None, benefit=choice).benefit(),
            study.benefit > 0,
        )
        tenth = np.minimum(10 * frame.chance, 9).astype(int)
        sums = [np.bincount(tenth, each, 10) / len(frame) for each in (None, frame.chance, helped)]
        covered = (frame.lower <= study.benefit) & (study.benefit <= frame.upper)
        return [covered.mean(), np.mean((frame.chance - helped) ** 2), *np.concatenate(sums)]

    yield "Studies", "`benefit`", "Coverage", "By design", "Worst tenth", "Brier", "Base rate's"
    for name, designs, runs in ("Trials", UNSEEN.values(), 125), ("ACIC", TABLES, 6):
        for choice in None, "auto":
            found = [repeat(lambda s, d=d, c=choice: run(d, c, s), runs).mean(1) for d in designs]
            (coverage, brier), sums = np.split(np.mean(found, axis=0), [2])
            rows, chances, helped = sums.reshape(3, 10)
            span = " to ".join(f"{f(each[0] for each in found):.0%}" for f in (min, max))
            worst, base = np.abs((chances - helped) / rows).max(), helped.sum()
            scores = (f"{each:.2f}" for each in (worst, brier, base * (1 - base)))
            yield name, f"`{choice!r}`", percent(coverage), span, *scores


def worth(repeat):
    def run(design, seed):
        study = design(seed := FIRST + seed)
        res = analyse(study, seed)
        bet, decision = res.best_bet, res._answer.bet.found.decision
        truth = study.gain(bet.policy.predict(study.target))
        if bet.targeted:
            gains = [study.gain(each.predict(study.target)) for each in decision.held_out.policies]
            truth = np.mean(gains) - study.gain(res.params["ate"] > 0)
        lower, upper = bet.worth.conf_int()
        everyone = not bet.targeted and bet.policy.predict(study.target).all()
        return lower - 1e-12 <= truth <= upper + 1e-12, bet.targeted, everyone, bet.shown

    # The effect's standard error is 0.082 in a trial of 1,000 rows with straight means.
    designs = [Trial("0", 1000, lambda X: 0.0, tangled), Trial("0.33", 1000, lambda X: 0.33)]
    yield "Effect", "Worth covered", "Targeted", "Everyone", "Shown"
    for design in [*designs, UNSEEN["poor"], UNSEEN["crossed"]]:
        yield design.words, *map(percent, repeat(lambda seed, d=design: run(d, seed), 1000))


if __name__ == "__main__":
    run_studies(__doc__, [trials, acic, benefit, worth])
