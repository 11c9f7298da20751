"""The client's calls for datasets."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from pathwise.client.connection import Connection, Json
from pathwise.client.references import Ref, id_of
from pathwise.errors import InvalidInputError, NotFoundError, PathwiseError, TooLargeError, TooManyError
from pathwise.local.files import TableSource, opened

Data = Mapping[str, Any] | TableSource  # a dataset or its id, or a table to upload


class DatasetCalls:
    _service: Connection

    def upload(
        self, table: TableSource, *, name: str | None = None, features: TableSource | None = None, **reading: Any
    ) -> Json:
        """Make a dataset.

        Args:
            table: A path, a file's bytes, or a pandas or Polars frame.
            name: Default: the file's, or "table".
            features: A table of feature, group and position, which orders the features for fusion.
            **reading: Overrides what is detected, as `sheet="Visits"` and `missing=["-999"]` do.

        Returns:
            The dataset: its `id`, `rows`, `columns` and `warnings`.

        Raises:
            InvalidInputError: The table cannot be read.
            TooLargeError: It is past one of the service's limits.

        Example:
            >>> client.upload("wdbc.csv")["rows"]
            569
        """
        with ExitStack() as stack:
            tables = {"file": table, "features": features}
            files = {part: stack.enter_context(opened(each)) for part, each in tables.items() if each is not None}
            fields = {"name": name} if name else None
            return self._service.call("POST", "datasets", query=reading, files=files, data=fields)

    def datasets(self) -> Iterator[Json]:
        """List the datasets.

        Returns:
            Each one's `id`, `name` and size, newest first.

        Example:
            >>> "wdbc" in [each["name"] for each in client.datasets()]
            True
        """
        return self._service.items("datasets")

    def dataset(self, dataset: Ref) -> Json:
        """Describe a stored dataset.

        Args:
            dataset: Its dict or its id.

        Returns:
            What `upload` answered.

        Raises:
            NotFoundError: There is no such dataset.

        Example:
            >>> client.dataset(dataset["id"])["name"]
            'wdbc'
        """
        return self._service.call("GET", "datasets", id_of(dataset))

    def delete_dataset(self, dataset: Ref) -> None:
        """Delete a dataset, and its jobs' predictions for single patients. Its models stay.

        Args:
            dataset: Its dict or its id.

        Raises:
            NotFoundError: There is no such dataset.
            ConflictError: A job that has not ended needs it.

        Example:
            >>> client.delete_dataset(client.upload(frame))
        """
        self._service.send("DELETE", "datasets", id_of(dataset))

    def summary(
        self, dataset: Data, *, by: str | None = None, limit: int | None = None, cursor: str | None = None
    ) -> Json:
        """Describe each column, as Table 1 does.

        Args:
            dataset: A dataset, or a table, which is deleted again.
            by: A column whose groups are compared.
            limit: Only one page of this many columns. The answer's `next` is the `cursor` of the page after it.
            cursor: Where that page starts.

        Returns:
            The statistics and gaps of the `columns`, with a test for each if `by` is given.

        Raises:
            InvalidInputError: `by` is no column of groups.

        Example:
            >>> "columns" in client.summary(frame, by="diagnosis")
            True
        """
        with self._stored(dataset, keep=False) as stored:
            query = {"by": by, "limit": limit, "cursor": cursor}
            return self._service.call("GET", "datasets", stored["id"], "summary", query=query)

    def correlations(self, dataset: Data, *, threshold: float | None = None) -> Json:
        """Find the numeric columns that nearly repeat each other.

        Args:
            dataset: A dataset, or a table, which is deleted again.
            threshold: The correlation from which a pair is listed.

        Returns:
            The `pairs`, the most correlated first.

        Raises:
            InvalidInputError: `threshold` is not between 0 and 1.

        Example:
            >>> len(client.correlations(dataset, threshold=0.99)["pairs"])
            2
        """
        with self._stored(dataset, keep=False) as stored:
            return self._service.call("GET", "datasets", stored["id"], "correlations", query={"threshold": threshold})

    def join(
        self,
        dataset: Data,
        other: Data,
        *,
        on: str,
        other_on: str | None = None,
        how: str = "inner",
        name: str | None = None,
    ) -> Json:
        """Make a dataset with the columns of two.

        Args:
            dataset: A dataset or a table.
            other: The one whose columns are added.
            on: The column that matches their rows.
            other_on: Its name in `other`, if that differs.
            how: "inner" keeps the matched rows, and "left" every row of `dataset`.
            name: Default: that of `dataset`.

        Returns:
            The new dataset.

        Raises:
            InvalidInputError: The key is absent or does not tell the rows apart.

        Example:
            >>> client.join(frame.select("id", "diagnosis"), frame.drop("diagnosis"), on="id")["rows"]
            569
        """
        with self._stored(dataset) as left, self._stored(other) as right:
            body = {"dataset_id": right["id"], "on": on, "other_on": other_on or on, "how": how, "name": name}
            return self._service.call("POST", "datasets", left["id"], "join", body=body)

    def derive(self, dataset: Data, steps: Sequence[Mapping[str, Any]], *, name: str | None = None) -> Json:
        """Make a dataset from another, by filtering, recoding, stacking and other steps.

        Args:
            dataset: A dataset or a table.
            steps: Each is a dict with one key. Those of `stack` may be datasets or tables too.
            name: Default: that of `dataset`.

        Returns:
            The new dataset, which records its steps.

        Raises:
            InvalidInputError: A step is unknown, or cannot be done.

        Example:
            >>> client.derive(dataset, [{"keep": {"column": "diagnosis", "values": ["M"]}}])["rows"]
            212
        """
        with ExitStack() as stack:

            def with_ids(step: Any) -> Any:
                match step:
                    case {"stack": {"dataset_ids": [*others]} as options}:
                        ids = [stack.enter_context(self._stored(other))["id"] for other in others]
                        return {**step, "stack": {**options, "dataset_ids": ids}}
                return step

            source = stack.enter_context(self._stored(dataset))
            body = {"steps": list(map(with_ids, steps)), "name": name}
            return self._service.call("POST", "datasets", source["id"], "derive", body=body)

    def attach_features(self, dataset: Data, features: TableSource, *, name: str | None = None) -> Json:
        """Make a dataset whose features have an order, for the fusion methods.

        Args:
            dataset: A dataset or a table.
            features: A table of feature, group and position.
            name: Default: that of `dataset`.

        Returns:
            The new dataset.

        Raises:
            InvalidInputError: `features` lacks those columns, or names none of the dataset's.

        Example:
            >>> order = b"feature,group,position\\nradius_mean,size,1\\narea_mean,size,2"
            >>> client.attach_features(dataset, order)["rows"]
            569
        """
        with opened(features) as file, self._stored(dataset) as stored:
            path = "datasets", stored["id"], "features"
            return self._service.call("POST", *path, query={"name": name}, files={"file": file})

    def sample_size(self, family: str, parameters: int, **expected: float | None) -> Json:
        """Find how many patients a new model needs, by Riley's criteria.

        Args:
            family: "binomial", "gaussian" or "cox".
            parameters: How many candidate features there are.
            **expected: `r2` or `auc`, and `prevalence`; or `mean` and `sd`; or `rate`, `horizon` and `mean_follow_up`.

        Returns:
            The `rows` needed, and what each of the `criteria` asks for.

        Raises:
            InvalidInputError: A field is absent, impossible or another family's.

        Example:
            >>> client.sample_size("binomial", 24, r2=0.288, prevalence=0.174)["rows"]
            662
        """
        return self._service.call("POST", "sample-size", body={"family": family, "parameters": parameters, **expected})

    @contextmanager
    def _stored(self, data: Data, *, keep: bool = True, name: str | None = None) -> Iterator[Mapping[str, Any]]:
        """The dataset itself, or a table's upload. That is kept only if what comes of it records its id."""
        if isinstance(data, Mapping) or (isinstance(data, str) and _is_id(data)):
            yield {**(data if isinstance(data, Mapping) else {}), "id": id_of(data)}
            return
        dataset = self.upload(data, name=name)
        with deleted_if_refused(self, dataset):
            yield dataset
        if not keep:
            with suppress(PathwiseError):
                self.delete_dataset(dataset)


@contextmanager
def deleted_if_refused(client: DatasetCalls, dataset: Json) -> Iterator[None]:
    """Delete a dataset that was uploaded for a request if that is refused, since the caller never learns its id."""
    try:
        yield
    except (InvalidInputError, NotFoundError, TooLargeError, TooManyError):  # after an outage, a job may exist
        with suppress(PathwiseError):
            client.delete_dataset(dataset)
        raise


def _is_id(text: str) -> bool:
    """Text is a path if it names a file, or ends as a file's name does."""
    return not (Path(text).suffix or Path(text).expanduser().exists())
