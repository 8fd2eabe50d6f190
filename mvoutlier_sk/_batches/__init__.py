"""Faults of a whole column in a batch of new rows, against a summary of the training rows."""
