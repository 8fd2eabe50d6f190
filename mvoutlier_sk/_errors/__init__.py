"""How values go wrong, and which cells are wrong."""
