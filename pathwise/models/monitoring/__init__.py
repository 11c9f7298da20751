"""A model over time: performance by period, the shift in its inputs, and the calibration alarm."""
