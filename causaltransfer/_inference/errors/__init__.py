"""The kinds of standard error, one class each. Each builds on the efficiency bound."""
