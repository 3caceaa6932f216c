"""scikit-learn estimators as nuisance models."""
