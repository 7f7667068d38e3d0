import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import mrplug
from mrplug.host import weights

WORDS = st.sampled_from(["1", "0.25", "1e-3", "-2.5E+1", "17", ".5", "1e999", "1-2", "", "e"])


def tractogram(count):
    return mrplug.Tractogram.from_batches([(np.zeros((count, 3)), np.ones(count, int))])


@settings(max_examples=150)
@given(
    st.lists(WORDS, min_size=1, max_size=9),
    st.sampled_from([" ", ",", "\t", "\n", "\r\n", ", ", ";"]),
    st.sampled_from(["", "# one, two\n", "# a\r\n#\r\n", "# a\r"]),
    st.sampled_from(["", "\n", "\r\n", " \n\n"]),
    st.integers(8, 40),
)
@example(["0,5", "1,5"], "\n", "", "\n", 8)
def test_plain_files_are_read_as_the_general_reader_does(
    tmp_path_factory, words, separator, start, end, piece
):
    path = tmp_path_factory.getbasetemp() / "weights.txt"
    path.write_bytes((start + separator.join(words) + end).encode())
    with mrplug.library_context() as ctx, pytest.MonkeyPatch.context() as patch:
        patch.setattr(weights, "PIECE_BYTES", piece)
        for count in (len(words), 2 * len(words)):
            if (found := weights._read_plain(ctx, path, count)) is not None:
                assert list(found) == list(ctx.read_numbers(path, column=True).values)


@pytest.mark.parametrize("name", ["w.txt", "w.csv", "w.tsv", "column.txt"])
def test_a_weight_takes_little_more_than_its_eight_bytes(name):
    values = np.random.default_rng(0).lognormal(size=200_000)
    tracks = tractogram(len(values))
    with mrplug.library_context() as ctx:
        mrplug.write_weights(ctx, Path(name), values, history=name != "column.txt")
    if name == "column.txt":
        Path(name).write_bytes(Path(name).read_bytes().replace(b" ", b"\r\n"))
    with mrplug.library_context() as ctx:
        tracemalloc.start()
        found = mrplug.read_weights(ctx, Path(name), tracks)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    np.testing.assert_allclose(found, values, rtol=1e-9)
    assert peak < 8 * len(values) + 4e6
