"""A Bayesian model of how the effect varies, from which `StableTree` takes its rewards."""
