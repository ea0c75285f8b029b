"""The layouts of a table: which columns hold what, and how its cells become dated numbers."""
