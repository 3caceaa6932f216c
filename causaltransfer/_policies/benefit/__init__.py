"""The model of what each person stands to gain: how it is fitted, and what is kept of it."""
