"""How far the untestable assumptions may fail before the decision changes."""
