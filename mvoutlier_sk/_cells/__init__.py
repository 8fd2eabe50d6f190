"""Each cell given the rest of its row, and the cells to blame for a flag."""
