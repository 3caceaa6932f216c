"""A package, so that no installed library with a folder of this name can hide it."""
