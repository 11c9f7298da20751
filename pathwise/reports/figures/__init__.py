"""Figures, drawn to SVG. Outside this package, import only `catalogue` and `subject`: the rest load Matplotlib."""
