"""The fuzzer's checks, on its examples and on seeded damage to them."""

import random

import pytest

from tests.support.fuzz_targets import TARGETS


@pytest.mark.parametrize("name", TARGETS)
def test_target_holds(name):
    draw, (check, examples) = random.Random(1), TARGETS[name]
    for example in examples:
        check(example)
        for _ in range(100):
            cut, piece = draw.randrange(len(example)), draw.choice(examples)
            start = draw.randrange(len(piece))
            check(example[:cut] + piece[start : start + draw.randrange(4)] + example[cut + 1 :])
