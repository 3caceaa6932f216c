"""Studies whose true benefit is known, and the peers that are measured on them.

A design draws a `Study` from a seed. The constants of the best bet and of the benefit's model were
chosen on `TUNED` and on the ACIC tables 1 to 5, with seeds below 1000.
"""

import importlib.resources
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy import sign, where
from scipy.special import expit


@dataclass(frozen=True)
class Study:
    source: pd.DataFrame
    target: pd.DataFrame
    benefit: np.ndarray
    """The truth in each row of the target, net of the cost."""
    cost: float = 0.0

    @property
    def formula(self):
        return "y ~ " + " + ".join(self.target.columns)

    def gain(self, treated):
        return np.mean(self.benefit * treated)

    def regret(self, treated):
        return self.gain(self.benefit > 0) - self.gain(treated)

    def error(self, estimate):
        return np.sqrt(np.mean((estimate - self.benefit) ** 2))

    def matrices(self):
        both = pd.get_dummies(pd.concat([self.source[self.target.columns], self.target]))
        return np.split(both.to_numpy(float), [len(self.source)])


def people(rng, n, shift):
    age = np.round(rng.normal(50 + 5 * shift, 12, n))
    regions = np.array([0.3, 0.25, 0.2, 0.15, 0.1]) + shift * np.array([-0.1, -0.05, 0, 0.05, 0.1])
    return pd.DataFrame(
        {
            "age": age,
            "income": rng.lognormal(3.4 - 0.2 * shift, 0.6, n),
            "score": rng.normal((age - 50) / 40, 1),
            "dose": rng.uniform(0, 1, n),
            "visits": rng.poisson(2 + 0.5 * shift, n),
            "female": 1 * (rng.random(n) < 0.5 + 0.1 * shift),
            "region": pd.Categorical.from_codes(rng.choice(5, n, p=regions), list("abcde")),
        }
    )


def straight(X):
    return 0.04 * (X.age - 50) + 0.5 * X.score + 0.3 * X.female


def bent(X):
    return straight(X) + 0.6 * np.log(X.income) + 0.5 * np.sin(6 * X.dose) + 0.4 * abs(X.score)


def tangled(X):
    return straight(X) + 0.5 * X.score * X.female + 0.8 * (X.visits > 2) + ((X.age - 50) / 20) ** 2


@dataclass(frozen=True)
class Trial:
    words: str
    rows: int
    effect: Callable
    base: Callable = straight
    treated: float = 0.5
    binary: bool = False

    def __call__(self, seed):
        rng = np.random.default_rng([seed, *self.words.encode()])
        source, target = people(rng, self.rows, 0), people(rng, 3000, 1)
        a = 1 * (rng.random(self.rows) < self.treated)
        mean = self.mean(source, a)
        y = 1 * (rng.random(self.rows) < mean) if self.binary else rng.normal(mean)
        return Study(source.assign(a=a, y=y), target, self.mean(target, 1) - self.mean(target, 0))

    def mean(self, X, a):
        mean = np.asarray(self.base(X) + a * self.effect(X))
        return expit(mean - 0.5) if self.binary else mean


TUNED = {
    "step": Trial("0.4 up to age 55, then -0.35", 1500, lambda X: where(X.age <= 55, 0.4, -0.35)),
    "slope": Trial("0.3 score - 0.05", 600, lambda X: 0.3 * X.score - 0.05, bent),
    "corner": Trial(
        "0.6 for women in regions c to e, else -0.3",
        1000,
        lambda X: where((X.female == 1) & X.region.isin(list("cde")), 0.6, -0.3),
        tangled,
    ),
    "checkers": Trial(
        "0.35 sign(dose - 0.5) sign(age - 52.5)",
        3000,
        lambda X: 0.35 * sign(X.dose - 0.5) * sign(X.age - 52.5),
        bent,
    ),
    "constant": Trial("0.2", 800, lambda X: 0.2, tangled),
    "plane": Trial(
        "0.2 score - 0.3 log(income / 25) + 0.01 (age - 55)",
        2000,
        lambda X: 0.2 * X.score - 0.3 * np.log(X.income / 25) + 0.01 * (X.age - 55),
    ),
    "pocket": Trial(
        "-0.8 with over 4 visits, else 0.2", 2000, lambda X: where(X.visits > 4, -0.8, 0.2), bent
    ),
    "hump": Trial("0.4 - 5 (dose - 0.5)²", 1200, lambda X: 0.4 - 5 * (X.dose - 0.5) ** 2),
    "ramp": Trial("dose - 0.55", 1000, lambda X: X.dose - 0.55, bent),
    "faint": Trial("0.2 if dose > 0.6, else -0.12", 900, lambda X: where(X.dose > 0.6, 0.2, -0.12)),
    "ripple": Trial(
        "0.3 sin(age / 6) + 0.2 score (female - 0.5)",
        1500,
        lambda X: 0.3 * np.sin(X.age / 6) + 0.2 * X.score * (X.female - 0.5),
        bent,
    ),
    "triple": Trial(
        "0.7 for women under 60 with score > 0, else -0.15",
        1200,
        lambda X: where((X.female == 1) & (X.age < 60) & (X.score > 0), 0.7, -0.15),
    ),
}
UNSEEN = {
    "poor": Trial(
        "0.5 with income under 22, else -0.3", 800, lambda X: where(X.income < 22, 0.5, -0.3), bent
    ),
    "either": Trial(
        "0.4 if age > 62 or score < -0.7, else -0.4",
        2000,
        lambda X: where((X.age > 62) | (X.score < -0.7), 0.4, -0.4),
        tangled,
    ),
    "regions": Trial(
        "0.4, -0.3, 0.1, -0.5 and 0.5 by region; a third treated",
        1500,
        lambda X: np.array([0.4, -0.3, 0.1, -0.5, 0.5])[X.region.cat.codes],
        treated=1 / 3,
    ),
    "crossed": Trial(
        "0.35 score for women and -0.35 score for men",
        1200,
        lambda X: 0.35 * X.score * (2 * X.female - 1),
        bent,
    ),
    "fading": Trial(
        "0.45 tanh((57 - age) / 10)", 600, lambda X: 0.45 * np.tanh((57 - X.age) / 10), tangled
    ),
    "harm": Trial("-0.15", 1000, lambda X: -0.15, bent),
    "events": Trial(
        "0/1 outcome: log-odds 0.8 if dose > 0.4, else -0.7",
        3000,
        lambda X: where(X.dose > 0.4, 0.8, -0.7),
        binary=True,
    ),
    "sum": Trial(
        "0.15 (visits - 2.5) + 0.4 (female - 0.6)",
        2500,
        lambda X: 0.15 * (X.visits - 2.5) + 0.4 * (X.female - 0.6),
        tangled,
    ),
}


@dataclass(frozen=True)
class Acic:
    """A table of the 2016 Atlantic Causal Inference Conference's challenge, from `causallib`.

    The seed draws which rows form the study. The cost is the median effect.
    """

    number: int

    @property
    def words(self):
        return f"ACIC {self.number}"

    def __call__(self, seed):
        folder = importlib.resources.files("causallib") / "datasets/data/acic_challenge_2016"
        X, drawn = (pd.read_csv(folder / name) for name in ("x.csv", f"zymu_{self.number}.csv"))
        z = (X[["x_1", "x_4"]] - X[["x_1", "x_4"]].mean()) / X[["x_1", "x_4"]].std()
        chance = expit(0.7 - 0.5 * z.x_1 + 0.3 * z.x_4)
        studied = np.random.default_rng([seed, self.number]).random(len(X)) < chance
        for name in X.select_dtypes(exclude="number"):
            counts = X[name].map(X[name].value_counts())
            merged = X[name].where(counts > 150, "other")
            rare = merged.map(merged.value_counts()) <= 150
            X[name] = merged.mask(rare, merged.mode()[0]).astype("category")
        # A column that hardly varies may not vary at all in one arm of the study.
        X = X.loc[:, [len(X) - X[name].value_counts().max() > 50 for name in X]]
        effect = (drawn.mu1 - drawn.mu0).to_numpy()
        cost = float(np.median(effect))
        source = X.assign(a=drawn.z, y=where(drawn.z, drawn.y1, drawn.y0))[studied]
        return Study(source, X[~studied], effect[~studied] - cost, cost)


def forest(study, seed):
    """The benefit by EconML's causal forest, with random forests for its two nuisances."""
    from econml.dml import CausalForestDML
    from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

    X, V = study.matrices()
    options = {"min_samples_leaf": 5, "max_features": 0.33, "random_state": seed}
    model = CausalForestDML(
        model_y=RandomForestRegressor(**options),
        model_t=RandomForestClassifier(**options | {"min_samples_leaf": 20}),
        discrete_treatment=True,
        n_estimators=500,
        random_state=seed,
        n_jobs=1,
    )
    return model.fit(study.source.y, study.source.a, X=X).effect(V) - study.cost


def boosting(study, seed):
    """The benefit by scikit-learn's boosted trees on the covariates and the arm."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    X, V = study.matrices()
    model = HistGradientBoostingRegressor(random_state=seed)
    model.fit(np.column_stack([X, study.source.a]), study.source.y)
    control, treated = (model.predict(np.column_stack([V, np.full(len(V), a)])) for a in (0, 1))
    return treated - control - study.cost
