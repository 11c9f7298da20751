"""The compiled core: one Newton loop, the losses that it minimises and the inner solvers that propose its steps.

Throughout, `Z` holds one centred feature per row, so that a feature's values lie together in memory. Row 0 is the
intercept. Every loss is a mean over the observations.
"""
