"""Predictions in; a reward for each row and arm out, in two steps.

    T_a = mu_a(X) + 1{A = a} (Y - mu_a(X)) / e_a(X)              `study`
    R_a = [ M m_a(V) + G w(V) (T_a - m_a(V)) ] / mean(M)         `carrying`

The study step turns an outcome of any kind into a score for each source row (G = 1) and arm. The
carrying step takes those scores to a population of any kind, whose rows have M = 1. Where the
target records all covariates, V is X and m is mu, which gives the reward of Liu et al. (2025):

    R_a = [ (1 - G) mu_a + G (1 - s) / s * 1{A = a} (Y - mu_a) / e_a ] / mean(1 - G)

That is SE. Direct keeps the first term alone, and IPW sets mu to zero. A policy's value is the mean
of the rewards that it picks. Both steps work on a run of rows, and `rewards` joins the runs.
"""
