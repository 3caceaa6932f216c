"""Tables and formulas in; one validated, frozen sample out."""
