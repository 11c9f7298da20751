"""The client's calls for jobs."""

import time as clock
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pathwise.client.connection import Json
from pathwise.client.datasets import Data, DatasetCalls
from pathwise.client.references import Ref, id_of
from pathwise.client.unnamed import name_for
from pathwise.errors import InvalidInputError, JobError, NotFoundError, PathwiseError, UnavailableError
from pathwise.local.arguments import in_pythons_words, outcome_of
from pathwise.local.files import UNNAMED
from pathwise.local.progress import progress_bar
from pathwise.spec.naming import LIKE_AN_ID

POLL_SECONDS = 0.25
# A job outlives a restart of the API or the database, so waiting for it does too.
OUTAGE_SECONDS = 30

Result = TypeVar("Result")


class JobCalls(DatasetCalls):
    def fit(self, data: Data, outcome: str | Json, *, progress: bool = True, **spec: Any) -> Json:
        """Submit a job and wait for its model. Ctrl-C cancels the job.

        Args:
            data: A dataset or a table.
            outcome: The column to predict, or a job's whole `outcome` section.
            progress: Show a bar in a terminal or a notebook.
            **spec: `positive`, `time` and the job's other options, as `pathwise.fit` takes them.

        Returns:
            The model, as `model` describes it.

        Raises:
            InvalidInputError: An option or the table cannot be used.
            JobError: The job failed or was cancelled.

        Example:
            >>> client.fit(frame, "diagnosis", positive="M", name="sparse", penalty={"lambda": 0.1})["selected"]
            ['concave points_mean', 'radius_worst', 'texture_worst', 'concave points_worst']
        """
        return self.wait(self.submit(data, outcome, **spec), progress=progress, cancel_on_interrupt=True)

    def submit(
        self,
        data: Data,
        /,
        outcome: str | Json,
        *,
        positive: Any = None,
        negative: Any = None,
        time: str | None = None,
        **spec: Any,
    ) -> Json:
        """Start a job, and do not wait.

        Without `name`, a frame's model is called "table", or "table-OUTCOME" if that predicts something else.

        Args:
            data: A dataset or a table.
            outcome: The column to predict, or a job's whole `outcome` section.
            positive: The class or classes that count as the event.
            negative: The classes without the event. Rows of any other class are then left out.
            time: The column of follow-up times, for a Cox model.
            **spec: The job's other options, as `pathwise.fit` takes them.

        Returns:
            The job: its `id`, `status` and `spec`.

        Raises:
            InvalidInputError: An option or the table cannot be used.
            TooManyError: The queue is full.

        Example:
            >>> job = client.submit(dataset, "diagnosis", positive="M", name="later", penalty={"lambda": 0.1})
            >>> job["name"]
            'later'
        """
        whole = outcome_of(outcome, positive=positive, negative=negative, time=time)
        data = Path(data) if isinstance(data, str) and not LIKE_AN_ID.fullmatch(data) else data
        with self._stored(data, name=spec.get("name")) as dataset, in_pythons_words():
            return self._start(dataset, {**spec, "outcome": whole})

    def update(
        self, model: Ref, data: Data, method: str = "closed_test", *, progress: bool = True, **spec: Any
    ) -> Json:
        """Adapt a model to other patients, and wait for the new version, which gets no alias.

        Args:
            model: The parent.
            data: A dataset or a table.
            method: "intercept", "slope", "refit", or "closed_test" for the smallest change that the data support.
            progress: Show a bar in a terminal or a notebook.
            **spec: The job's other options. `outcome` and `name` default to the parent's.

        Returns:
            The new model. Its `update` says what was changed.

        Raises:
            NotFoundError: There is no such model.
            InvalidInputError: The data lack one of its inputs, or an option does not apply.
            JobError: The job failed or was cancelled.

        Example:
            >>> client.update("wdbc", "later.csv", "intercept", name="local")["update"]["chosen"]
            'intercept'
        """
        update = {"model": id_of(model), "method": method}
        return self.fit(data, spec.pop("outcome", {}), progress=progress, update=update, **spec)

    def wait(self, job: Ref, *, progress: bool = True, cancel_on_interrupt: bool = False) -> Json:
        """Wait for a job to end. It rides out an outage of the service of up to 30 seconds.

        Args:
            job: The job.
            progress: Show a bar in a terminal or a notebook.
            cancel_on_interrupt: Let Ctrl-C cancel the job, and not only the wait.

        Returns:
            Its model, as `model` describes it.

        Raises:
            NotFoundError: There is no such job.
            JobError: The job failed or was cancelled.

        Example:
            >>> client.wait(job)["name"]
            'wdbc'
        """
        try:
            with progress_bar(wanted=progress) as show:
                for state in self._watch(self.job(job)["id"]):
                    stage = state["stage"] if state["status"] == "running" else state["status"]
                    show(state["name"], state["progress"], stage or "")
        except KeyboardInterrupt:
            if cancel_on_interrupt:
                with suppress(PathwiseError):
                    self.cancel(job)
            raise
        if state["status"] == "cancelled":
            raise JobError("job_cancelled", f"Job {state['id']} was cancelled.")
        if state["status"] == "failed":
            raise JobError(state["error"]["code"], state["error"]["detail"], state["error"].get("columns", ()))
        return self._service.call("GET", "models", state["model_id"])

    def jobs(self, *, status: str | None = None) -> Iterator[Json]:
        """List the jobs.

        Args:
            status: Only those that are "queued", "running", "succeeded", "failed" or "cancelled".

        Returns:
            Each job, newest first.

        Raises:
            InvalidInputError: There is no such status.

        Example:
            >>> next(client.jobs(status="succeeded"))["progress"]
            1.0
        """
        return self._service.items("jobs", status=status)

    def job(self, job: Ref) -> Json:
        """Describe a job.

        Args:
            job: The job, or its model.

        Returns:
            Its `status`, `progress` and `spec`, and once it has ended its `model_id` or `error`.

        Raises:
            NotFoundError: There is no such job.

        Example:
            >>> client.job("wdbc:1")["status"]
            'succeeded'
        """
        return self._of_job(job, lambda id_: self._service.call("GET", "jobs", id_))

    def cancel(self, job: Ref) -> Json:
        """Stop a job that is queued or running.

        Args:
            job: The job.

        Returns:
            The job.

        Raises:
            NotFoundError: There is no such job.
            ConflictError: It has already succeeded or failed.

        Example:
            >>> job = client.submit(dataset, "diagnosis", positive="M", validation={"bootstraps": 2000})
            >>> client.cancel(job)["status"]
            'cancelled'
        """
        return self._of_job(job, lambda id_: self._service.call("POST", "jobs", id_, "cancel"))

    def delete_job(self, job: Ref) -> None:
        """Delete a job with its path and its patients' held-out predictions. Its model stays.

        Args:
            job: The job, or its model.

        Raises:
            NotFoundError: There is no such job.
            ConflictError: It has not ended.

        Example:
            >>> client.delete_job(client.fit(dataset, "diagnosis", positive="M", name="once", penalty={"lambda": 0.1}))
        """
        self._of_job(job, lambda id_: self._service.send("DELETE", "jobs", id_))

    def path(
        self,
        job: Ref,
        *,
        top: int | None = None,
        copy: int | None = None,
        limit: int | None = None,
        cursor: str | None = None,
    ) -> Json:
        """Fetch the coefficients at every penalty.

        Args:
            job: The job, or its model.
            top: Only this many features, those whose standardised coefficients get largest.
            copy: One imputed copy, counted from 1. Default: their mean.
            limit: Only one page of this many entries. The answer's `next` is the `cursor` of the page after it.
            cursor: Where that page starts.

        Returns:
            The `points`, the most penalised first.

        Raises:
            NotFoundError: There is no such job, as for an imported model.
            ConflictError: It has not succeeded.

        Example:
            >>> client.path("wdbc")["points"][0]["n_selected"]
            0
        """
        query = {"top": top, "copy": copy, "limit": limit, "cursor": cursor}
        return self._of_job(job, lambda id_: self._service.call("GET", "jobs", id_, "path", query=query))

    def cv(self, job: Ref, *, copy: int | None = None, limit: int | None = None, cursor: str | None = None) -> Json:
        """Fetch the resampled scores at every penalty.

        Args:
            job: The job, or its model.
            copy: One imputed copy, counted from 1. Default: their mean.
            limit: Only one page of this many entries. The answer's `next` is the `cursor` of the page after it.
            cursor: Where that page starts.

        Returns:
            The `points`, the place of the `chosen` one, and the out-of-fold `predictions`.

        Raises:
            NotFoundError: There is no such job, or it had nothing to tune.
            ConflictError: It has not succeeded.

        Example:
            >>> len(client.cv("wdbc")["predictions"])
            569
        """
        query = {"copy": copy, "limit": limit, "cursor": cursor}
        return self._of_job(job, lambda id_: self._service.call("GET", "jobs", id_, "cv", query=query))

    def _start(self, dataset: Mapping[str, Any], spec: Json) -> Json:
        named = spec.get("name") or spec.get("update")
        if not named and (dataset.get("name") or self.dataset(dataset)["name"]) == UNNAMED:
            spec = spec | {"name": name_for(self._service, spec["outcome"])}
        if (update := spec.get("update")) is not None:
            update = update if isinstance(update, Mapping) and "id" not in update else {"model": update}
            spec = spec | {"update": {key: id_of(each) if key == "model" else each for key, each in update.items()}}
        return self._service.call("POST", "jobs", body={**spec, "dataset_id": dataset["id"]})

    def _of_job(self, job: Ref, call: Callable[[str], Result]) -> Result:
        """Only the service knows whether an id is a job's or a model's."""
        if isinstance(job, Mapping) and "job_id" in job:
            return call(_job_of(job))
        try:
            return call(id_of(job))
        except NotFoundError as no_job:
            try:
                model = self._service.call("GET", "models", id_of(job))
            except (InvalidInputError, NotFoundError):
                raise no_job from None
        return call(_job_of(model))

    def _watch(self, job: str) -> Iterator[Json]:
        heard = clock.monotonic()
        while True:
            try:
                state = self._service.call("GET", "jobs", job, query={"wait": POLL_SECONDS})
            except UnavailableError:
                if clock.monotonic() - heard > OUTAGE_SECONDS:
                    raise
                clock.sleep(POLL_SECONDS)
                continue
            heard = clock.monotonic()
            yield state
            if state["status"] not in ("queued", "running"):
                return


def _job_of(model: Mapping[str, Any]) -> str:
    if not model.get("job_id"):
        raise NotFoundError(
            "job_not_found", "This model has no job: it was imported or defined, or its job was deleted."
        )
    return str(model["job_id"])
