"""Results in; text, HTML, LaTeX, CSV and plots out. Nothing is estimated here."""
