import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mrplug.io.decimals import with_ten_digits

# Ties in the eleventh digit, and numbers that round up to a power of ten.
AWKWARD = [1.0000000005, 0.12345678905, 9.99999999996, 0.00099999999999, 9998.99999999999, 1e-4]


@given(st.lists(st.floats() | st.floats(-20, 20) | st.sampled_from(AWKWARD)))
def test_numbers_are_written_as_python_writes_them(numbers):
    text = with_ten_digits(np.array(numbers), ",").tobytes().decode()
    assert text == "".join(f",{number:.10g}" for number in numbers)


def test_so_are_many_weights():
    weights = np.exp(np.random.default_rng(0).normal(0, 4, 100_000))
    text = with_ten_digits(weights, " ").tobytes().decode()
    assert text.split() == [f"{weight:.10g}" for weight in weights]
