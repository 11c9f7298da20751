import pytest
from pydantic import ValidationError

from pathwise.errors import InvalidInputError
from pathwise.tables.options import ReadOptions
from pathwise.tables.parquet import from_parquet, to_parquet
from pathwise.tables.reading import read_table

FILE = b"smoke;pulse;a:b\n99;99;1,5\n1;-9,9;not:done\n99,0;70;2,5\n"


def test_a_code_for_one_column_leaves_the_others_alone_and_is_stored():
    options = ReadOptions(missing=["-9,9"], missing_in=["Smoke:99", "a:b:not:done"])
    table = from_parquet(to_parquet(read_table(FILE, options)))
    assert list(map(table.cells, table.names)) == [[None, 1, None], [99, None, 70], [1.5, None, 2.5]]
    assert [column.missing_codes for column in table.columns] == [("-9.9", "99"), ("-9.9",), ("-9.9", "not:done")]


def test_a_code_that_cannot_apply_is_refused_or_reported():
    with pytest.raises(InvalidInputError, match="nearest spelling is 'smoke'"):
        read_table(FILE, ReadOptions(missing_in=["smoker:99"]))
    with pytest.raises(ValidationError, match="colon"):
        ReadOptions(missing_in=["smoke"])
    assert "unused_option" in [notice.code for notice in read_table(FILE, ReadOptions(missing_in=["pulse:1"])).warnings]
