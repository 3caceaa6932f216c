"""The kinds of standard error, one module each."""
