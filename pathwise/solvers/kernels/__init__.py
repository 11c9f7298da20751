"""The compiled core: one proximal Newton loop, the losses that it minimises, and the inner solvers for its steps.

Read from the top: `path` runs down a grid of λ and calls `newton` at each value, with a start from `history` and the
features that `screening` chooses. That takes its steps from `lasso`, `group_lasso`, `dual` or `gradient_ascent`, and
evaluates them with `losses` and `penalties`.

Notation, with n observations:

    Z          one centred feature per row, so that its values lie together in memory; row 0 is the intercept
    beta, eta  the coefficients β, and the linear predictor η = Zᵀβ + offset
    L          the loss, a weighted mean over the observations
    grad_eta   dL/dη, so that the gradient in β is g = Z grad_eta
    root       a square root R of the Hessian in η: RᵀR = d²L/dη²
    A          the whitened columns R Zᵀ, so that the Hessian in β is H = AᵀA
    D          the differences between fused neighbours, one row per edge
"""
