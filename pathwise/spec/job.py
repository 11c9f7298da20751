"""The job spec: everything a user may say about a fit.

An option whose default depends on the method or the data is None until `defaults.settle` fills it, and stays None where
it does not apply. A settled spec can therefore be sent again.
"""

from dataclasses import fields
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, ConfigDict, Field, StrictBool, StrictInt, StrictStr, model_validator

from pathwise.families import FAMILIES, Family, FamilyName
from pathwise.families.base import Scheme
from pathwise.families.gaussian import Transform
from pathwise.families.links import LinkName
from pathwise.fields import Number
from pathwise.metrics.scores import Metric
from pathwise.metrics.survival import Ties
from pathwise.severities import CODES, SEVERITIES
from pathwise.spec.methods import FACTOR_RANGE, MethodName, Solver
from pathwise.spec.section import Section, Value
from pathwise.spec.terms import Term

Rule = Literal["best", "one_se", "minimax"]
UpdateMethod = Literal["intercept", "slope", "refit", "closed_test"]

NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$"
MOST_HORIZONS = 10

Item = TypeVar("Item")
# Checking stops at the first bad item, or a long list of them would cost an error each.
Items = Annotated[list[Item], Field(fail_fast=True)]
Strength = Annotated[Number, Field(ge=0, le=1e100)]
Strengths = Strength | Annotated[Items[Strength], Field(min_length=1, max_length=10_000)]
Share = Annotated[Number, Field(gt=0, lt=1)]
Horizons = Annotated[Items[Annotated[Number, Field(gt=0, le=1e100)]], Field(min_length=1, max_length=MOST_HORIZONS)]
Count = Annotated[StrictInt, Field(ge=1, le=10_000)]
Rows = Items[Annotated[StrictInt, Field(ge=0, lt=2**31)]]
Sample = Annotated[Rows, Field(min_length=2)]


def _known_warning(code: str) -> str:
    if code not in SEVERITIES:
        raise ValueError(f"no warning has this code; the serious ones are {', '.join(CODES['serious'])}")
    return code


WarningCode = Annotated[StrictStr, AfterValidator(_known_warning)]


def _zero_or_in_range(factor: float) -> float:
    if factor and not FACTOR_RANGE[0] <= factor <= FACTOR_RANGE[1]:
        raise ValueError("give 0, or a factor from {:g} to {:g}".format(*FACTOR_RANGE))
    return factor


Factor = Annotated[Number, Field(ge=0), AfterValidator(_zero_or_in_range)]


class Outcome(Section):
    """What to predict. Classes give a binomial model, a continuous column a linear one, and `time` a Cox model."""

    column: str
    """The outcome's column; with `time`, the event's."""
    positive: Value | Annotated[Items[Value], Field(min_length=1)] | None = None
    """The class or classes that count as the event. Required unless the classes are 0/1 or true/false."""
    negative: Value | Annotated[Items[Value], Field(min_length=1)] | None = Field(
        None, exclude_if=lambda negative: negative is None
    )
    """The class or classes without the event; for a Cox model, the censored. Rows in no named class are then left out.
    Default: every class that is not positive."""
    time: str | None = None
    """The column of follow-up times, for a Cox model."""
    start: str | None = None
    """For a Cox model: the column of times at which rows come under observation. A row is at risk on (start, time]."""
    competing: Value | Annotated[Items[Value], Field(min_length=1)] | None = None
    """For a Cox model: the class or classes that prevent the event, as death does. Risks then allow for them."""
    ties: Ties | None = None
    """How a Cox model treats tied event times. Default: `efron`."""
    censor_at: Annotated[Number, Field(gt=0, le=1e100)] | None = None
    """For a Cox model: censor later times here, in training and in every evaluation."""
    horizons: Horizons | None = None
    """For a Cox model: the times by which its risks are judged. Pages lead with the first. Default: a round time that
    most rows reach."""
    continuous: StrictBool = Field(False, exclude_if=lambda continuous: not continuous)
    """Fit a linear model even if the column holds only two numbers, which would otherwise be classes."""
    transform: Transform | None = None
    """Fit a continuous outcome on the log scale. Predictions come back in its own units."""
    link: LinkName | None = None
    """For classes: how the linear predictor becomes a probability. Default: `logit`, which alone has odds ratios."""
    prevalence: Share | None = None
    """For a case-control sample: the share of cases in the population that the model is for. Needs the logit link."""

    def family(self, name: FamilyName) -> Family:
        """That family, with the options that are given here."""
        given = {option.name: getattr(self, option.name) for option in fields(FAMILIES[name])}
        return FAMILIES[name](**{option: value for option, value in given.items() if value is not None})

    def foreign_options(self, name: FamilyName) -> list[str]:
        """The options given here that belong to other families alone."""
        others = {option.name for family in FAMILIES.values() for option in fields(family)}
        others -= {option.name for option in fields(FAMILIES[name])}
        if self.continuous and FAMILIES[name].has_events:
            others.add("continuous")
        return sorted(option for option in others if getattr(self, option) is not None)


class Columns(Section):
    """The roles of the dataset's columns."""

    features: Annotated[Items[str], Field(min_length=1)] | None = None
    """The candidate features, by name or by a pattern such as `CT_*`. Default: every column with no other role, except
    identifiers and dates."""
    exclude: Items[str] = []
    """Columns to leave out, by name or by pattern."""
    categorical: Items[str] = []
    """Numeric columns whose values are codes for levels."""
    id: str | None = None
    """The column that labels each row's out-of-fold prediction. Default: the row number."""
    patient: str | None = None
    """The column that says whose row it is. A patient's rows stay together in every split."""
    weight: str | None = None
    """A column of sampling weights, such as the inverse of each row's chance of being in the study."""
    strata: str | None = None
    """For a Cox model: a column whose levels each have their own baseline hazard, and no coefficient."""
    offset: str | None = None
    """A column that is added to the linear predictor with no coefficient, such as an existing model's log odds."""


class Impute(Section):
    """How missing feature values are filled."""

    method: Literal["median", "knn", "pmm"]
    """The median, the 10 most similar features, or chained equations with predictive mean matching."""
    copies: Annotated[StrictInt, Field(ge=1, le=100)] | None = None
    """How many imputed copies `pmm` draws. Default: 3."""


class Visits(Section):
    """Turn each measurement into its average over the baseline visits and its change at follow-up."""

    column: str | None = None
    """The column that names each row's visit, in a long table. Without it, visits are suffixes, as in `X_pre`."""
    baseline: Value | Annotated[Items[Value], Field(min_length=1)]
    """The baseline visit or visits."""
    follow_up: Value
    """The follow-up visit."""
    scale: StrictBool = False
    """Z-score each visit's columns first."""

    @property
    def baselines(self) -> list[Value]:
        return self.baseline if isinstance(self.baseline, list) else [self.baseline]


class Harmonize(Section):
    """Remove each batch's shift and scale from the numeric features, by ComBat."""

    column: str
    """The column that names each row's batch, such as its scanner. It is no feature, but every prediction needs it."""
    features: Annotated[Items[str], Field(min_length=1)] | None = None
    """The features to adjust, by name or by a pattern such as `CT_*`. Default: every numeric one."""


class Prepare(Section):
    """Steps before the fit. Each is learned again inside every resample."""

    standardize: StrictBool | None = None
    """Penalise coefficients of features scaled to unit SD. Default: true, but false for the fusion methods.
    `group_lasso` always does."""
    clean: StrictBool = False
    """Drop empty columns, empty rows, constant columns and collinear columns."""
    max_missing: Annotated[Number, Field(ge=0, le=1)] | None = None
    """Drop columns with a larger share of missing values."""
    median_normalize: StrictBool = False
    """Subtract each row's median, and add the training rows' overall median."""
    drop_correlated: Share | None = None
    """Keep one feature of each group that is linked by a correlation above this, such as 0.9."""
    impute: Impute | None = None
    """Fill missing feature values."""
    visits: Visits | None = None
    """Combine repeated measurements into one row per patient."""
    harmonize: Harmonize | None = Field(None, exclude_if=lambda given: given is None)
    """Remove the differences between scanners or other batches."""
    min_icc: Share | None = Field(None, exclude_if=lambda given: given is None)
    """With two or more baseline visits, drop measurements whose ICC(2,1) between them is below this, such as 0.75."""

    @property
    def copies(self) -> int:
        return (self.impute and self.impute.copies) or 1

    @property
    def visit_column(self) -> str | None:
        """Set if the table is long, with one row per patient and visit."""
        return self.visits.column if self.visits else None


class Penalty(Section):
    """The penalty's strength and shape. Give only what the method uses."""

    lambda_: Strengths | None = Field(None, alias="lambda")
    """A strength, or a list of them in any order. Default: an automatic grid."""
    n_lambda: Count | None = None
    """The automatic grid's length. Default: 100; 20 with two penalties; 1,000 L1 norms for `lars` and `lar`."""
    lambda_min_ratio: Share | None = None
    """The automatic grid's smallest `lambda` (for `smoothed`, `lambda_fusion`) over its largest. The default
    depends on the method and the data."""
    lambda_fusion: Strengths | None = None
    """The fusion penalty's strength, or a list of them. Default: an automatic grid."""
    n_lambda_fusion: Count | None = None
    """The automatic fusion grid's length. Default: 5; 100 for `smoothed`."""
    alpha: Annotated[Number, Field(ge=0, le=1)] | None = None
    """The lasso's share of the `elastic_net` penalty. Default: 0.5. Without `lambda`, a continuous outcome is
    first divided by its SD."""
    l1_norm: Strengths | None = None
    """For `lars` and `lar`: the penalised coefficients' L1 norm, standardised unless `prepare.standardize` is false,
    or a list of them. Default: an automatic grid."""
    unpenalized: Items[str] = []
    """Features that the penalty leaves alone. A categorical column stands for all its levels."""
    factors: Annotated[dict[str, Factor], Field(min_length=1)] | None = None
    """What `lambda` is multiplied by for each named column or feature, with no rescaling; 1 for the others. A factor
    is 0, which means `unpenalized`, or from 1e-6 to 1e6."""
    edges: Annotated[Items[tuple[str, str]], Field(min_length=1)] | None = None
    """Pairs of features to fuse, in place of the chain of neighbours. Not for `l1_fused_lasso`."""


class GivenSplit(Section):
    """Training rows, counted from 0, to fit on and to score."""

    train: Sample | None = Field(None, exclude_if=lambda train: train is None)
    """Default: every row that is not tested."""
    test: Annotated[Rows, Field(min_length=1)]
    """The rows to score."""


class Tuning(Section):
    """How the penalty is chosen, and out-of-fold performance measured."""

    scheme: Scheme | None = None
    """Default: `kfold`."""
    folds: Annotated[StrictInt, Field(ge=2, le=10_000)] | None = None
    """For `kfold`: how many folds, stratified by class or event. Default: 5."""
    repeats: Count | None = None
    """For `kfold`: how many times fresh folds are drawn. Default: 1."""
    fold_column: str | None = None
    """For `kfold`: a column that gives each row's fold, in place of drawn folds."""
    splits: Annotated[Items[GivenSplit], Field(min_length=1, max_length=10_000)] | None = Field(
        None, exclude_if=lambda splits: splits is None
    )
    """For `kfold`: splits of your own in place of folds, such as earlier patients against later ones."""
    bootstraps: Count | None = None
    """For `bootstrap632`: how many samples are drawn. Default: 25."""
    samples: Annotated[Items[Sample], Field(min_length=1, max_length=10_000)] | None = None
    """For `bootstrap632`: lists of 0-based training rows, in place of drawn samples."""
    metric: Metric | None = None
    """Classes: `deviance` (default), `auc`, `brier`, `pearson`, `error`. Continuous: `mse` (default), `mae`.
    Cox: `deviance` (default), `concordance`."""
    rule: Rule = "best"
    """The best mean score, the most penalised point within one standard error of it, or the best worst fold."""
    refine: StrictBool = False
    """Add a finer grid between the chosen point's neighbours, and choose again."""


class Holdout(Section):
    """Rows that play no part in preparation, tuning or the threshold. Give `fraction`, or `column` and `value`."""

    fraction: Share | None = None
    """The share to hold out, stratified and seeded."""
    column: str | None = None
    """The column that marks held-out rows."""
    value: Value | None = None
    """The value that marks them."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        by_fraction = self.fraction is not None
        if by_fraction == (self.column is not None) or by_fraction == (self.value is not None):
            raise ValueError("give either `fraction`, or both `column` and `value`")
        return self


class Threshold(Section):
    """The probability from which a case is labelled positive. Give one of the three."""

    value: Share | None = None
    """A fixed probability."""
    sensitivity: Annotated[Number, Field(gt=0, le=1)] | None = None
    """The highest threshold that reaches this sensitivity."""
    rule: Literal["youden"] | None = None
    """The threshold with the largest sum of sensitivity and specificity."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if [self.value, self.sensitivity, self.rule].count(None) != 2:
            raise ValueError("give exactly one of `value`, `sensitivity` and `rule`")
        return self


class Validation(Section):
    """Repeat the whole procedure, tuning included, on bootstrap samples to measure its optimism and stability."""

    bootstraps: Annotated[StrictInt, Field(ge=2, le=10_000)] = 200
    """How many samples are drawn."""


class Nested(Section):
    """Cross-validate the whole procedure, tuning included. Give `folds` and `repeats`, or `by`."""

    folds: Annotated[StrictInt, Field(ge=2, le=100)] | None = None
    """How many outer folds, stratified by class or event. Default: 5."""
    repeats: Annotated[StrictInt, Field(ge=1, le=100)] | None = None
    """How many times fresh outer folds are drawn. Default: 1."""
    by: str | None = None
    """A column of sites, each of which is left out in turn."""


class Update(Section):
    """Adapt a stored model to this dataset. It keeps its inputs, its preparation and its features."""

    model: str = Field(max_length=200)
    """The parent: an id, `name:version`, `name@alias`, or a bare name for `name@production`."""
    method: UpdateMethod = "closed_test"
    """A new intercept (for Cox, baseline hazard), that and a new slope, every coefficient afresh, or the smallest
    change that the data support."""


class JobSpec(Section):
    """A request to fit a model. Only `dataset_id` and `outcome` are required, or else `dataset_id` and `update`."""

    model_config = ConfigDict(json_schema_extra=lambda schema: schema["required"].remove("outcome"))

    dataset_id: str = Field(max_length=200)
    """The dataset to fit on."""
    outcome: Outcome
    """In an update, whatever is left out is as the parent has it."""
    name: Annotated[str, Field(pattern=NAME_PATTERN)] | None = None
    """The name under which the model gets its next version. Default: from the dataset's name, or the parent's."""
    update: Update | None = Field(None, exclude_if=lambda update: update is None)
    """Default: a new model is fitted."""
    method: MethodName = "lasso"
    """The estimator. `newton` and `firth` have no penalty to choose."""
    columns: Columns = Columns()
    terms: Items[Term] = Field([], exclude_if=lambda terms: not terms)
    """Transforms, limits, splines, reference levels and interactions. Default: every number is a straight line."""
    prepare: Prepare = Prepare()
    penalty: Penalty = Penalty()
    solver: Solver = "auto"
    """`gradient_ascent` is Goeman's algorithm, for `lasso` and `l2_fused_lasso`. It reaches the same optimum."""
    tuning: Tuning | None = None
    """Default: 5-fold cross-validation when there is a penalty to choose, else none."""
    holdout: Holdout | None = None
    """Default: none."""
    refit: StrictBool = False
    """Fit the selected features again without a penalty, inside resamples too."""
    threshold: Threshold | None = None
    """For classes only. Default: 0.5."""
    nested: Nested | Literal[False] | None = None
    """Default: 5 folds when the job tunes or updates and has no holdout, unless work or data forbid it."""
    validation: Validation | None = None
    """Default: none."""
    accept_warnings: Items[WarningCode] = Field([], exclude_if=lambda codes: not codes)
    """Serious warnings that you have looked into. The model and its report keep them, and its predictions do not."""
    seed: Annotated[StrictInt, Field(ge=0, lt=2**53)] = 0
    """Fixes every random draw: folds, samples, the holdout and imputations."""

    @model_validator(mode="before")
    @classmethod
    def _outcome_of_an_update(cls, given: Any) -> Any:
        """An empty column stands for the parent's, until the parent has been looked up."""
        if isinstance(given, dict) and given.get("update") and isinstance(own := given.get("outcome") or {}, dict):
            return given | {"outcome": {"column": ""} | own}
        return given
