import time
from contextlib import closing
from functools import partial

import pytest

from pathwise.isolation import Child, ChildLostError


@pytest.mark.parametrize(
    ("work", "seconds", "cause"),
    [
        (partial(bytearray, 2**30), 100, "memory"),
        (partial(time.sleep, 100), 0.1, "time"),
        (partial(int, "Ann"), 100, "fault"),
    ],
)
def test_a_lost_child_tells_only_the_cause(work, seconds, cause):
    with closing(Child(2**28)) as child, pytest.raises(ChildLostError) as lost:
        child.call(work, seconds)
    assert lost.value.args == (cause,)


def test_what_a_child_prints_is_no_answer():
    with closing(Child(2**28)) as child:
        assert child.call(partial(print, "noise", flush=True), 100) is None
        assert child.call(partial(sum, [1, 2]), 100) == 3
    child.close()
    assert not child.alive
