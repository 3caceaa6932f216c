"""The honest value of a learned policy: learning on some rows, and scoring others."""
