import random

import pytest
from sqlalchemy import func, select

from pathwise.db import chunks, datasets, schema
from pathwise.errors import InvalidInputError, NotFoundError
from tests.support.rows import add_dataset


def count_chunks(database):
    with database.read() as connection:
        return connection.scalar(select(func.count()).select_from(schema.chunks))


def test_content_comes_back_whole_at_every_chunk_boundary(database):
    for size in (0, 1, chunks.CHUNK_BYTES - 1, chunks.CHUNK_BYTES, chunks.CHUNK_BYTES + 1):
        content = random.Random(size).randbytes(size)
        assert datasets.content(database, dataset_id=add_dataset(database, content).id) == content


def test_removing_a_dataset_removes_its_rows(database):
    dataset = add_dataset(database)
    assert datasets.get(database, dataset_id=dataset.id) == dataset
    datasets.remove(database, dataset_id=dataset.id)
    assert count_chunks(database) == 0
    for call in (datasets.get, datasets.entry, datasets.content, datasets.remove):
        for dataset_id in (dataset.id, "\0"):
            with pytest.raises(NotFoundError):
                call(database, dataset_id=dataset_id)


def test_dataset_that_cannot_be_stored_leaves_nothing(database):
    with pytest.raises(InvalidInputError):
        datasets.add(database, name="\ud800", sha256="0", rows=1, width=1, description={}, content=b"table")
    assert count_chunks(database) == 0


def test_pages_are_newest_first_and_do_not_shift(database):
    ids = [add_dataset(database).id for _ in range(4)]
    first = datasets.page(database, limit=2)
    add_dataset(database)
    second = datasets.page(database, cursor=first.next, limit=2)
    assert [dataset.id for dataset in first.items + second.items] == ids[::-1]
    assert second.next is None
    with pytest.raises(InvalidInputError):
        datasets.page(database, cursor="x")
