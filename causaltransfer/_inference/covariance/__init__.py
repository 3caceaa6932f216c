"""One class for each `cov_type`. Each builds on the efficiency bound."""
