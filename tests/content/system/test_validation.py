import math
from fractions import Fraction
from functools import partial

import numpy as np
import pytest

from uprez_content.system.errors import InputError
from uprez_content.system.validation import as_path, check_choice, check_integer, check_number, check_size


@pytest.mark.parametrize(
    ("check", "good", "bad", "limit"),
    [
        (partial(check_number, least=1, most=51), [1, 51.0, np.float32(2)], [0.9, math.nan, "2"], "from 1 to 51"),
        (partial(check_number, above=0), [Fraction(1, 3)], [0, math.inf, None, 10**400], "above 0"),
        (partial(check_number, above=0, most=1, optional=True), [None, 1], [2], "above 0 and at most 1"),
        (partial(check_integer, least=1), [1, np.int64(7)], [0, 1.5, True], "whole number of at least 1"),
        (partial(check_choice, choices={"a": 1, "b": 2}), ["a"], ["c", [], None], "one of a, b"),
        (check_size, [(640, 360), [1, 1]], ["640x360", (0, 0), (1,), (1.5, 2)], "each from 1 to 16384"),
        (as_path, ["a"], [200000, None, "a\0"], "a path"),
    ],
)
def test_errors_name_the_setting_and_its_limit(check, good, bad, limit):
    for value in good:
        check("setting", value)
    for value in bad:
        with pytest.raises(InputError, match=f"^setting must be .*{limit}, not "):
            check("setting", value)
