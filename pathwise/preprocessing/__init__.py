"""From a table's columns to the matrix that a solver sees, learned from training rows alone."""
