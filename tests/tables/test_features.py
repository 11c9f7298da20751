import pytest

from pathwise.errors import InvalidInputError
from pathwise.tables.reading.features import attach_features
from pathwise.tables.table import FeatureTable
from tests.tables.twins import read, warnings, xlsx

TABLE = read("y,d,c,b,a,NA\n0,1,2,3,4,5\n")
HEADER = "feature,group,position\n"
ROWS = [["a", 2, 2000], ["b", "X", 5], ["c", 2, 300], ["d", 2, 2000]]
CHAIN = FeatureTable(("c", "a", "d", "b"), ("2", "2", "2", "X"), (300, 2000, 2000, 5))


@pytest.mark.parametrize(
    "source",
    [
        (HEADER + "a,2,2000\nb,X,5\nc,2,300\nd,2,2000\n").encode(),
        "Position;Chromosome;Probe\n2.000,0;2;A\n5;X;B\n300;2.0;C\n2 000;2;D\n".encode("utf-16"),
        b"a\t2\t2000\nb\tX\t5\nc\t2\t300\nd\t2\t2000\n",
        xlsx(Probes=[["feature", "group", "position"], *ROWS]),
    ],
    ids=["clean", "German", "no header", "xlsx"],
)
def test_features_are_ordered_within_groups_and_ties_keep_their_order(source):
    assert attach_features(TABLE, source).feature_table == CHAIN


def test_a_feature_with_no_place_is_in_no_chain():
    table = attach_features(TABLE, (HEADER + "NA,1,1\nb,,\nc,1,2\n").encode())
    assert table.feature_table.features == ("NA", "c")
    assert warnings(table)["unplaced_features"].columns == ("b",)


@pytest.mark.parametrize(
    ("source", "code", "cause"),
    [
        (HEADER + "a,1,1\nzz,1,2\n", "unknown_column", "'zz'"),
        (HEADER + "a,1,1\nA,1,2\n", "invalid_feature_table", "more than once: 'a'"),
        (HEADER + "a,1,1\nb,1,p36\nc,1,3\n", "invalid_feature_table", "row 2"),
        (HEADER + 'a,1,"1,200"\nb,1,900\n', "invalid_feature_table", "row 1"),
        ("feature,grup,position\na,1,1\n", "invalid_feature_table", "no column 'group'"),
        ("", "empty_file", "In the feature table"),
    ],
)
def test_refusals(source, code, cause):
    with pytest.raises(InvalidInputError, match=cause) as caught:
        attach_features(TABLE, source.encode())
    assert caught.value.code == code
