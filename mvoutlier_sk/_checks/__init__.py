"""Tests of the linear normal model, on the rows that a robust fit keeps."""
