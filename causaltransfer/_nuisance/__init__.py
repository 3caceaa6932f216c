"""The sample and the rows to train on in; four predictions a row out."""
