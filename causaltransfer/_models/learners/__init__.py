"""Users' scikit-learn estimators as models."""
