"""The sample in; the predictions that the rewards need out."""
