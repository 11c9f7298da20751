import pytest

from pathwise.errors import InvalidInputError, TooLargeError
from pathwise.tables.join import join
from pathwise.tables.limits import ReadLimits
from pathwise.tables.reading.features import attach_features
from pathwise.tables.table import FeatureTable
from tests.tables.twins import content, read, warnings

VISITS = read("PatID,visit,x\n108,b,0.1\n114,b,0.2\n108,fu,0.3\n777,b,0.4\n,b,0.5\n")
OUTCOMES = read("Pat.No;PFS;x\n555;1;a\n114.0;12,5;b\n108;10;a\n;3;b\n")


def test_each_visit_gets_its_patient_s_outcome_and_the_unmatched_are_reported():
    joined = join(VISITS, OUTCOMES, on="patid", other_on="Pat.No")
    assert content(joined) == [
        ("PatID", "identifier", ["108", "114", "108"]),
        ("visit", "categorical", ["b", "b", "fu"]),
        ("x", "numeric", [0.1, 0.2, 0.3]),
        ("PFS", "numeric", [10, 12.5, 10]),
        ("x_2", "categorical", ["a", "b", "a"]),
    ]
    report = joined.detected["join"]
    assert (report["unmatched"]["rows"], report["other_unmatched"]["rows"]) == ([4, 5], [1, 4])
    assert [notice.code for notice in joined.warnings] == ["unmatched_keys", "unmatched_keys", "repeated_names"]
    assert not any(key in notice.message for notice in joined.warnings for key in ("777", "555"))


def test_a_left_join_keeps_every_row():
    assert join(VISITS, OUTCOMES, on="PatID", other_on="Pat.No", how="left").cells("PFS") == [10, 12.5, 10, None, None]


def test_a_join_that_would_multiply_rows_is_refused():
    with pytest.raises(InvalidInputError, match=r"multiply rows.*rows 1, 3"):
        join(OUTCOMES, VISITS, on="Pat.No", other_on="PatID")


def test_keys_forgive_case_but_not_lost_zeros():
    left = read("id,x\nab,1\nAB,2\ncd,3\n007,4\n")
    assert join(left, read("id,y\nAB,1\nCD,2\n7,3\n"), on="id", how="left").cells("y") == [None, 1, 2, None]
    with pytest.raises(InvalidInputError, match="leading zeros"):
        join(left, read("id,y\n7,3\n"), on="id")


def test_ids_are_not_matched_by_their_value_as_numbers():
    left, right = read("id,x\n1.10,1\n1E2,2\n1.2,3\n8,4\n"), read("id,y\n1.1,5\n100,6\n1.2,7\n8.00,8\n")
    assert join(left, right, on="id", how="left").cells("y") == [None, None, 7, 8]


def test_two_ids_do_not_share_a_partner_that_neither_spells():
    left = read("id,x\nab,1\nAb,2\n1 23,3\n12 3,4\nc,5\n")
    assert join(left, read("id,y\nAB,1\n123,2\nC,3\n"), on="id", how="left").cells("y") == [None, None, None, None, 3]


@pytest.mark.parametrize("keys", [("1.10", "1.1"), ("12345678901234567891", "12345678901234567892")])
def test_keys_that_lost_digits_as_numbers_are_warned_of(keys):
    left, right = (read(f"case,x\n{key},1\n3,2\n") for key in keys)
    assert warnings(join(left, right, on="case"))["inexact_keys"].columns == ("case",)


def test_a_numeric_key_does_not_become_a_feature():
    joined = join(read("nummer,x\n5,1\n3,2\n"), read("nummer,y\n3,1.5\n4,2\n5,<1\n"), on="nummer")
    assert content(joined)[0] == ("nummer", "identifier", ["5", "3"])
    assert "row 1 " in warnings(joined)["non_numeric_values"].message


def test_the_chains_of_two_assays_stay_apart():
    assay = attach_features(read("id,a,b\n1,2,3\n"), b"feature,group,position\na,1,1\nb,1,2\n")
    chains = FeatureTable(("a", "b", "a_2", "b_2"), ("1", "1", "1_2", "1_2"), (1, 2, 1, 2))
    assert join(assay, assay, on="id").feature_table == chains


def test_limits_hold_for_the_result():
    with pytest.raises(TooLargeError):
        join(VISITS, OUTCOMES, on="PatID", other_on="Pat.No", limits=ReadLimits(columns=4))
