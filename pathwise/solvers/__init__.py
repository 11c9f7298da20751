"""Arrays in, paths out. `problem` holds the types and imports no compiler; `solve` is the way in."""
