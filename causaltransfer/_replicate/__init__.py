"""The paper's experiments: their designs, runs, tables and figures."""
