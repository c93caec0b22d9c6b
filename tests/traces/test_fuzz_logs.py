"""Damaged logs of every format."""

import pytest

from tests.support.fuzz_logs import EXAMPLES, fuzz


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", EXAMPLES)
def test_damaged_log_is_read_or_refused_with_a_reason(kind):
    assert fuzz(kind, rounds=100, seed=1) > 0
