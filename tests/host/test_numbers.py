"""The one reader of numeric text."""

from pathlib import Path

import numpy as np
import pytest

import mrplug
from mrplug.io import numbers

TABLE = [[0, 0, 0, 0], [0.5, -0.25, 1, 1000], [-1, 0.125, 0, 2500]]
CLEAN = "0 0 0 0\n0.5 -0.25 1 1000\n-1 0.125 0 2500\n"
QUOTED = "".join(",".join(f'"{cell}"' for cell in row.split()) + "\n" for row in CLEAN.splitlines())
VARIANTS = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.strip(),
    "blank lines": "\n \n" + CLEAN.replace("\n", "\n\n"),
    "comments": b"# caf\xe9 1 2\n" + CLEAN.replace("\n", " # \N{MICRO SIGN}m\n").encode(),
    "title": "Gradients of scan 2\n" + CLEAN,
    "column names": "x,y,z,b\n" + CLEAN.replace(" ", ","),
    "units": "x,y,z,b\n-,-,-,s/mm2\n" + CLEAN.replace(" ", ","),
    "named in another order": "bval gy gx gz\n0 0 0 0\n1000 -0.25 0.5 1\n2500 0.125 -1 0\n",
    "row numbers": ",p,q,r,s\n0,0,0,0,0\n1,0.5,-0.25,1,1000\n2,-1,0.125,0,2500\n",
    "other columns": "volume,b (s/mm2),x,y,z\n7,0,0,0,0\n8,1000,0.5,-0.25,1\n9,2500,-1,0.125,0\n",
    "closing semicolons": CLEAN.replace("\n", ";\n"),
    "tabs": CLEAN.replace(" ", "\t"),
    "commas": CLEAN.replace(" ", ", "),
    "semicolons": CLEAN.replace(" ", ";"),
    "trailing separators": CLEAN.replace(" ", ",").replace("\n", ",,\n"),
    "quoted": QUOTED,
    "transposed": "0 0.5 -1\n0 -0.25 0.125\n0 1 0\n0 1000 2500\n",
    "exponents": CLEAN.replace("1000", "1.0E+03").replace("0.5", "5e-1"),
    "unicode minus": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "decimal commas": CLEAN.replace(".", ","),
    "decimal commas and semicolons": CLEAN.replace(".", ",").replace(" ", ";"),
    "quoted decimal commas": QUOTED.replace(".", ","),
}


def read(content, **options):
    Path("a.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    with mrplug.library_context() as ctx:
        return ctx.read_numbers("a.txt", **options)


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_read_as_the_clean_file(name):
    np.testing.assert_array_equal(read(VARIANTS[name]).table(4), TABLE)


def test_a_comma_in_one_column_is_decimal_and_in_one_row_separates():
    np.testing.assert_array_equal(read("0,5\n1,25\n", column=True).values, [0.5, 1.25])
    np.testing.assert_array_equal(read("0,5,1,25\n", column=True).values, [0, 5, 1, 25])
    np.testing.assert_array_equal(read("0,5\n1,25\n").table(), [[0, 5], [1, 25]])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1 2\n3 4\n5 x\n", 'a.txt, line 3: "x" is not a number'),
        ("1 2O\n3 4\n", 'a.txt, line 1: "2O" is not a number'),
        ("# c\n1 2\n\n3\n4 5\n", "a.txt, line 4: 1 numbers"),
        ("1,2,3\n4,,6\n", "a.txt, line 2: a cell is empty"),
        ("1;2\n3;#N/A\n", "a.txt, line 2"),
        ("0 0\n1,000 2,500\n", "a.txt, line 2: in 1,000 the comma may mark"),
        ("n/a,2\n3,4\n", 'a.txt, line 1: "n/a" is not a number'),
        ("from,to\nabout 1,2\n3,4\n", 'a.txt, line 2: "about" is not a number'),
        ("from,to\n,2\n3,4\n", "a.txt, line 2: a cell is empty"),
        ("1;2\n1 001;4\n", "a.txt, line 2: a space inside a number"),
        ("[1 2]\n3 4\n", 'a.txt, line 1: "[1" is not a number'),
        (",5 ,7\n,1 ,2\n", "a.txt, line 1: a cell is empty"),
        ("", "a.txt: holds no numbers"),
        (b"\x89PNG\0\0\0\r" + bytes(range(256)), "a.txt: not a text file"),
    ],
)
def test_broken_text_is_located(content, expected):
    with pytest.raises(mrplug.MrplugError) as caught:
        read(content).table()
    assert expected in str(caught.value)


def test_pieces_join_without_a_seam(monkeypatch):
    monkeypatch.setattr(numbers, "PIECE_BYTES", 7)
    rows = read("1 2 3\n\n4\n5 6\n" * 5)
    assert rows.values.tolist() == [1, 2, 3, 4, 5, 6] * 5
    assert rows.lines[-3:].tolist() == [17, 19, 20]
    assert np.diff(rows.starts).tolist() == [3, 1, 2] * 5


NAMED = {
    "a column of text": "x,y,z,b,kind\n0,0,0,0,b zero\n0.5,-0.25,1,1000,\n-1,0.125,0,2500,high\n",
    "text first": "file x y z b\nvol.nii 0 0 0 0\nnext.nii 0.5 -0.25 1 1000\nz -1 0.125 0 2500\n",
    "quoted text": 'note,x,y,z,b\n"a, b",0,0,0,0\n"7",0.5,-0.25,1,1000\n,-1,0.125,0,2500\n',
    "unknown names and text": "p;q;r;s;t\n0;0;0;0;a\n0,5;-0,25;1;1000;b\n-1;0,125;0;2500;c\n",
    "pandas": ",0,1,2,3\n0,0,0,0,0\n1,0.5,-0.25,1,1000\n2,-1,0.125,0,2500\n",
    "R": '"V1" "V2" "V3" "V4"\n"1" 0 0 0 0\n"2" 0.5 -0.25 1 1000\n"3" -1 0.125 0 2500\n',
    "names in a comment": "# b x y z\n0 0 0 0\n1000 0.5 -0.25 1\n2500 -1 0.125 0\n",
    "too few names": "x y z\n" + CLEAN,
    "aligned by tabs": "0\t\t0\t\t0\t0\n0.5\t\t-0.25\t1\t1000\n-1\t\t0.125\t0\t2500\n",
}


@pytest.mark.parametrize("name", NAMED)
def test_columns_are_taken_by_name(name):
    np.testing.assert_array_equal(read(NAMED[name]).table(4), TABLE)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("x,y,z\n1,0,\n0,1,\n", "line 2: a cell is empty"),
        ("x,y,z\n1,0,0\n0,1\n", "line 3: a cell is empty"),
        ("x\ty\tz\n1\t\t0\n0\t\t1\n", "line 2: a cell is empty"),
        ("x,y,z\n1,0,n/a\n0,1,n/a\n", 'line 2: "n/a" is not a number'),
        ("x,y,z\n1,0,up\n0,1,down\n", 'line 2: "up" is not a number'),
        ("x,y\n1,0\n0,1,5\n", "line 3: more cells than the 2 named"),
        ("1,2\n3,\n4,5\n", "line 2: a cell is empty"),
        ("1;2\n3;4\n5;\n", "line 3: a cell is empty"),
        ("1\t2\t3\n4\t\t6\n", "line 2: a cell is empty"),
        ("1\t2\n\t4\n", "line 2: a cell is empty"),
        ("index,p\n1,5\n0,6\n2,7\n", "line 3: the rows are not in the order"),
        ("az (deg),el (rad)\n1,2\n", "both degrees and radians"),
    ],
)
def test_no_row_is_silently_shortened_or_moved(content, expected):
    with pytest.raises(mrplug.MrplugError) as caught:
        read(content)
    assert expected in str(caught.value)


@pytest.mark.parametrize("content", ["1,2\n3\n4,5,6\n", "1,2,\n3,\n4,5,6,\n", "1\t2\n3\n4\t5\t6"])
def test_rows_may_differ_in_length(content):
    assert np.diff(read(content).starts).tolist() == [2, 1, 3]


@pytest.mark.parametrize(
    "heading",
    [
        "azimuth (deg),inclination (deg)",
        "az_deg,el_deg",
        "phi [\N{DEGREE SIGN}],theta [\N{DEGREE SIGN}]",
        "azimuth,inclination\ndegrees,degrees",
        "Directions in degrees",
        "# azimuth (deg), inclination (deg)",
    ],
)
def test_a_heading_can_say_degrees(heading):
    Path("a.txt").write_text(f"{heading}\n90,90\n0,90\n0,0\n", encoding="utf-8")
    with mrplug.library_context() as ctx:
        found = mrplug.read_directions(ctx, "a.txt")
    np.testing.assert_allclose(found, np.eye(3)[[1, 0, 2]], atol=1e-15)


def test_prose_in_a_comment_does_not_set_the_unit():
    assert not read("# converted from degrees\n1 2\n").degrees
