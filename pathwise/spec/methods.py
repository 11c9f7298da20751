"""The one table of methods. A job's checks, the solvers, `fit_path`, the form and the report all read it."""

from dataclasses import dataclass
from typing import Literal

from pathwise.families import FAMILIES, Family, FamilyName

MethodName = Literal[
    "newton",
    "firth",
    "lasso",
    "group_lasso",
    "ridge",
    "elastic_net",
    "smoothed",
    "l2_fused_ridge",
    "l2_fused_lasso",
    "l1_fused_lasso",
    "lars",
    "lar",
]
Solver = Literal["auto", "gradient_ascent"]

DEFAULT_ALPHA = 0.5
FACTOR_RANGE = 1e-6, 1e6  # of a positive penalty factor; further apart, rounding would hide one feature beside another


@dataclass(frozen=True, kw_only=True)
class Method:
    """An estimator, described by the terms of its objective."""

    title: str
    purpose: str
    how: str  # follows "The model was fitted"
    families: tuple[FamilyName, ...] = tuple(FAMILIES)
    substitute: MethodName = "lasso"  # to suggest for any other family
    shrinkage: Literal["l1", "l2", "mixed"] | None = None  # what `lambda` multiplies; `alpha` sets a mix
    grouped: bool = False  # the L1 norm is over groups of features, each measured by the SD of its contribution
    fusion: Literal["l1", "l2"] | None = None  # the norm of neighbours' differences that `lambda_fusion` multiplies
    homotopy: Literal["lasso", "lar"] | None = None  # an exact path, whose points are chosen by `l1_norm`
    jeffreys: bool = False  # Firth's penalty, which has no strength
    gradient_ascent: bool = False  # Goeman's solver can fit it too

    def fits(self, family: Family) -> bool:
        return family.name in self.families

    @property
    def penalized(self) -> bool:
        """Whether it has a strength to choose. A method that has none gives standard errors."""
        return bool(self.shrinkage or self.fusion or self.homotopy)

    @property
    def selects(self) -> bool:
        return self.shrinkage in ("l1", "mixed") or bool(self.homotopy)

    @property
    def selects_at_most_rows(self) -> bool:
        """A pure L1 penalty keeps no more features than there are rows."""
        return (self.shrinkage == "l1" and not self.fusion and not self.grouped) or bool(self.homotopy)

    @property
    def has_approximate_loo(self) -> bool:
        return not (self.jeffreys or self.homotopy or self.grouped)

    @property
    def standardizes(self) -> bool:
        """By default. Fused neighbours share a unit, and scaling them would blur their differences."""
        return not self.fusion

    @property
    def n_lambda(self) -> int:
        """The length of the automatic grid of `lambda` or `l1_norm`."""
        return 1000 if self.homotopy else 20 if self.fusion else 100

    @property
    def n_lambda_fusion(self) -> int:
        return 5 if self.shrinkage else 100

    @property
    def options(self) -> dict[str, bool]:
        """Every option of a job's `penalty`, and whether this method takes it."""
        return {
            "lambda_": bool(self.shrinkage),
            "lambda_min_ratio": bool(self.shrinkage or self.fusion),
            "n_lambda": bool(self.shrinkage or self.homotopy),
            "lambda_fusion": bool(self.fusion),
            "n_lambda_fusion": bool(self.fusion),
            "l1_norm": bool(self.homotopy),
            "alpha": self.shrinkage == "mixed",
            "edges": self.fusion == "l2",
            "unpenalized": self.penalized,
            # The proximal operator of L1 fusion is exact only if a chain's features share one threshold.
            "factors": bool(self.shrinkage or self.homotopy) and self.fusion != "l1",
        }


_DIFFERENCES = "penalty on the differences between neighbouring coefficients"

# In the order in which the form offers them.
METHODS: dict[MethodName, Method] = {
    "lasso": Method(
        title="Lasso",
        purpose="Keeps the few features that matter and drops the rest. A good first choice.",
        how="with a lasso (L1) penalty",
        shrinkage="l1",
        gradient_ascent=True,
    ),
    "group_lasso": Method(
        title="Group lasso",
        purpose="Like the lasso, but keeps or drops a column's levels or spline as a whole.",
        how="with a group lasso penalty, which keeps or drops the features of one column together",
        shrinkage="l1",
        grouped=True,
    ),
    "elastic_net": Method(
        title="Elastic net",
        purpose="Like the lasso, but tends to keep correlated features together.",
        how="with an elastic-net penalty",
        shrinkage="mixed",
    ),
    "ridge": Method(
        title="Ridge",
        purpose="Keeps every feature and shrinks them all.",
        how="with a ridge (L2) penalty",
        shrinkage="l2",
    ),
    "newton": Method(
        title="Newton-Raphson",
        purpose="Ordinary regression with p-values, for few features and many rows.",
        how="by maximum likelihood (Newton-Raphson), without a penalty",
    ),
    "firth": Method(
        title="Firth",
        purpose="Regression on two classes that stays finite with rare events or separation.",
        how="with Firth's penalty (the Jeffreys prior)",
        families=("binomial",),
        substitute="newton",
        jeffreys=True,
    ),
    "l1_fused_lasso": Method(
        title="L1-fused lasso",
        purpose="Finds flat regions among ordered features, such as probes on a chromosome.",
        how=f"with a lasso penalty and an L1 {_DIFFERENCES}",
        shrinkage="l1",
        fusion="l1",
    ),
    "l2_fused_lasso": Method(
        title="L2-fused lasso",
        purpose="Finds smooth regions among ordered features.",
        how=f"with a lasso penalty and an L2 {_DIFFERENCES}",
        shrinkage="l1",
        fusion="l2",
        gradient_ascent=True,
    ),
    "l2_fused_ridge": Method(
        title="L2-fused ridge",
        purpose="Keeps every ordered feature, shrunk and close to its neighbours.",
        how=f"with a ridge penalty and an L2 {_DIFFERENCES}",
        shrinkage="l2",
        fusion="l2",
    ),
    "smoothed": Method(
        title="Smoothed",
        purpose="Keeps every ordered feature close to its neighbours, with no other shrinkage.",
        how=f"with an L2 {_DIFFERENCES}",
        fusion="l2",
    ),
    "lars": Method(
        title="LARS",
        purpose="The lasso's exact path for a continuous outcome, one feature at a time.",
        how="along the lasso's exact path, by least angle regression with the drop step",
        families=("gaussian",),
        homotopy="lasso",
    ),
    "lar": Method(
        title="Least angle",
        purpose="Like LARS, but a feature that has entered never leaves.",
        how="by least angle regression",
        families=("gaussian",),
        homotopy="lar",
    ),
}
