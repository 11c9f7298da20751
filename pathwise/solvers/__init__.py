"""Arrays in, paths out.

`problem` holds the types and imports no compiler. `solve` is the way in: it scales the data (`design`), sends each
point of the grid to the solver that suits its penalty, and returns the solutions in the caller's units.
"""
