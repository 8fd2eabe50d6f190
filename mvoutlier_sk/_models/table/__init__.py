"""The clean model of a table: the distribution of each cell, given the rest of its row."""
