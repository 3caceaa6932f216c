"""Files in, and atomic files out. What a file leaves ambiguous is an error that names an option."""
