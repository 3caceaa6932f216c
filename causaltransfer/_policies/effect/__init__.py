"""A Bayesian model of how the effect varies, behind `StableTree` and the benefit."""
