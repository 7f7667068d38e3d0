"""Every numeric option of every command has a range, and refuses what lies outside it."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrplug
from mrplug.base.values import parse_floats, parse_ints
from mrplug.host import conversion
from mrplug.host.registry import installed


def numeric_parameters():
    for offered in installed().commands.values():
        for command in getattr(offered, "algorithms", {"": offered}).values():
            for parameter in command.parameters:
                for value in parameter.values:
                    is_list = value.parser in (parse_floats, parse_ints)
                    if is_list or (value.type in (int, float) and not value.parser):
                        yield f"{command.name} {parameter.label}", parameter, value, is_list


NUMERIC = list(numeric_parameters())


def test_every_number_has_both_limits():
    """A list's parser has limits of its own."""
    assert len(NUMERIC) > 300
    limits = {name: (p.option.min, p.option.max) for name, p, _, is_list in NUMERIC if not is_list}
    assert [name for name, pair in limits.items() if None in pair] == []


@settings(max_examples=25)
@given(st.sampled_from(["1e200", "-1e200", "nan", "9" * 400, "1e999", "0x10", "1e", ""]), st.data())
def test_what_is_out_of_range_is_refused_by_name(word, data):
    excess = data.draw(st.floats(1, 1e6))
    for name, parameter, value, _ in NUMERIC:
        least, most = parameter.option.min, parameter.option.max
        beyond = [word] if most is None or math.isfinite(most) else []
        beyond += [repr(2 * abs(most) + excess)] if most is not None and math.isfinite(most) else []
        beyond += (
            [repr(-2 * abs(least) - excess)] if least is not None and least > -math.inf else []
        )
        for text in beyond:
            with pytest.raises(ValueError, match=r"."):
                conversion._value(parameter, value, text)
                pytest.fail(f"{name} took {text}")


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("tckgen a.mif b.tck -seed_sphere 0,0,0,5 -trials 1e30", "-trials"),
        ("dwi2tensor a.mif b.mif -shells 0,1e200", "-shells"),
        ("mrinfo a.mif -nthreads 1e18", "-nthreads"),
    ],
)
def test_the_refusal_names_the_option(line, named):
    with pytest.raises(mrplug.MrplugError, match=named):
        mrplug.run(*line.split())
