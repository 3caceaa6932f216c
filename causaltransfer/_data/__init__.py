"""Tables, formulas and files in; one validated, frozen sample out."""
