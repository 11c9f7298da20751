"""A job's plan, and the parts that it falls into.

A plan depends on the table, the spec and an update's parent alone. A part is a few numbers, draws from its own seed,
and has a small result. So any process that makes the same plan can run any part, in any order.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, TypeVar

from pathwise.errors import InvalidInputError, Notice
from pathwise.model_selection.bootstrap import BootstrapResult, run_bootstrap
from pathwise.model_selection.cross_validation import FoldResult
from pathwise.model_selection.executor import Executor, Progress
from pathwise.model_selection.nested import OuterFolds, OuterResult
from pathwise.model_selection.procedure import Procedure
from pathwise.model_selection.schemes import Sample, count_paths, count_splits, plan_splits, tuning_inside_validation
from pathwise.models.parent import Parent
from pathwise.solvers.problem import Path
from pathwise.spec.job import JobSpec
from pathwise.tables.table import Table
from pathwise.training.checks import DEFAULT_LIMITS, JobLimits, require_resamplable
from pathwise.training.nesting import plan_outer_folds
from pathwise.training.study import Study, design_study

Result = TypeVar("Result")


class Plan:
    def __init__(
        self,
        table: Table,
        spec: JobSpec,
        threads: int = 1,
        progress: Progress | None = None,
        limits: JobLimits = DEFAULT_LIMITS,
        parent: Parent | None = None,
    ) -> None:
        self.table, self.study = table, design_study(table, spec, parent=parent)
        require_resamplable(self.study)
        self.limits = limits
        nesting = plan_outer_folds(self.study, limits.fits)
        self.outer = nesting if isinstance(nesting, OuterFolds) else None
        self.notices = [nesting] if isinstance(nesting, Notice) else []
        nested_steps = sum(part.steps(self) for part in self.outer_folds)
        self.executor = Executor(threads, progress, _steps(self.study) + nested_steps)
        self.executor.checkpoint()
        self.procedure = Procedure(self.study, training_sample(self.study), self.executor)

    @property
    def folds(self) -> list["TuningFold"]:
        validator = self.procedure.validator
        return [TuningFold(number) for number in validator.fold_numbers] if validator else []

    @property
    def whole_path(self) -> list["WholePath"]:
        """The path to store is a part unless it depends on what tuning chooses, or is made of knots."""
        grid, tuning = self.procedure.grid, self.study.spec.tuning
        one_penalty = (grid.lambdas is None) != (grid.lambda_fusion is None)
        return [WholePath()] if tuning and not tuning.refine and one_penalty and len(grid) > 1 else []

    @property
    def outer_folds(self) -> list["OuterFold"]:
        return [OuterFold(number) for number in range(len(self.outer.splits))] if self.outer else []

    @property
    def bootstraps(self) -> list["BootstrapSample"]:
        validation = self.study.spec.validation
        return [BootstrapSample(number + 1) for number in range(validation.bootstraps)] if validation else []

    @property
    def parts(self) -> list["Part[Any]"]:
        """None depends on another's result. A part's place in this list is its number in every process."""
        return [*self.folds, *self.whole_path, *self.outer_folds, *self.bootstraps]

    def run_here(self, parts: list["Part[Any]"], run: Callable[["Part[Any]"], Any] | None = None) -> list[Any]:
        """The results of some parts, in their order, from this process's threads."""
        if not parts:
            return []
        return self.executor.map(parts[0].stage, run or (lambda part: part.run(self)), parts, parts[0].steps(self))


class Part(ABC, Generic[Result]):
    stage: ClassVar[str]

    @abstractmethod
    def run(self, plan: Plan) -> Result: ...

    def steps(self, plan: Plan) -> int:
        """How many times it fits the grid, which is what progress counts."""
        return 1


@dataclass(frozen=True)
class TuningFold(Part[FoldResult]):
    stage = "tuning"
    number: int

    def run(self, plan: Plan) -> FoldResult:
        assert plan.procedure.validator is not None
        return plan.procedure.validator.score_fold(plan.procedure.grid, self.number)


@dataclass(frozen=True)
class WholePath(Part[list[Path]]):
    """The grid on all training rows. It runs beside the folds, on a thread that the last of them would leave idle."""

    stage = "tuning"

    def run(self, plan: Plan) -> list[Path]:
        return plan.procedure.pipeline.paths(plan.procedure.grid)


@dataclass(frozen=True)
class OuterFold(Part[OuterResult | None]):
    stage = "validating"
    number: int

    def run(self, plan: Plan) -> OuterResult | None:
        """None if the procedure fails on the other folds."""
        assert plan.outer is not None
        sample = plan.outer.sample(self.number)
        assert sample is not None, "the plan has checked every fold"
        try:
            fitted = Procedure(plan.study, sample, plan.executor).run()
        except InvalidInputError:
            return None
        rows = plan.study.training[plan.outer.splits[self.number].test]
        return OuterResult(rows, fitted.predict(rows), fitted.threshold, fitted.prognosis(rows), fitted.update)

    def steps(self, plan: Plan) -> int:
        assert plan.outer is not None
        return plan.outer.paths_each


@dataclass(frozen=True)
class BootstrapSample(Part[BootstrapResult]):
    stage = "validating"
    number: int

    def run(self, plan: Plan) -> BootstrapResult:
        return run_bootstrap(plan.study, self.number, plan.executor)

    def steps(self, plan: Plan) -> int:
        return plan.study.causes * (1 + count_splits(plan.study, tuning_inside_validation(plan.study.spec)))


def training_sample(study: Study) -> Sample:
    competing = None if study.response.competing is None else _sample_of_cause(study.for_competing())
    return replace(_sample_of_cause(study), competing=competing)


def _sample_of_cause(study: Study) -> Sample:
    rows, seed, tuning = study.training, (study.spec.seed,), study.spec.tuning
    if tuning is None:
        return Sample(rows, seed, resample=False)
    metrics = study.response.family.scores_under(tuning.scheme)
    return Sample(rows, seed, tuning, plan_splits(study, tuning, rows, seed), metrics, resample=False)


def _steps(study: Study) -> int:
    """The job's paths, a second round of them to refine, and a step each for the final fit and for measuring."""
    tuning = study.spec.tuning
    return count_paths(study) + (count_splits(study, tuning) if tuning and tuning.refine else 0) + 2
