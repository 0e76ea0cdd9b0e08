"""A table as people save it reads like the clean one, or is refused with the reason."""

import gzip

import numpy as np
import pytest

import hsspipe as hp
from hsspipe.io.formats.delimited import read_delimited
from hsspipe.io.formats.input_file import InputFile
from hsspipe.io.options import ReadOptions

CLEAN = "x,y,name,temp\n0.5,1.25,a,-3\n1.5,2e-3,b,4.75\n2.5,7,c,0.1\n"
NUMBERS = [[0.5, 1.25, -3], [1.5, 2e-3, 4.75], [2.5, 7, 0.1]]


def read(tmp_path, content, columns=("x", "y", "temp"), header=None, decimal=None):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    table = read_delimited(InputFile(path, ReadOptions(header, decimal)))
    return table.read(table.find_all(",".join(columns))).values


SAME = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode()),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.replace(",a,", ",é,").encode("cp1252"),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": CLEAN.replace(",", "  \t "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "blanks and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "title": "Survey of 2021\n\n" + CLEAN,
    "padded title": "Survey,,,\n" + CLEAN,
    "delimiter hint": "sep=,\n" + CLEAN,
    "comments": "# made by hand\n" + CLEAN.replace("\n1.5", "\n# 9,9,z,9\n1.5"),
    "commented header": "# " + CLEAN,
    "empty rows": CLEAN.replace("\n1.5", "\n\n,,,\n1.5") + "\n\n",
    "spaces": CLEAN.replace(",", " , "),
    "capitals": CLEAN.upper(),
    "quotes": '"' + CLEAN.strip().replace(",", '","').replace("\n", '"\n"') + '"',
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_reads_like_the_clean_file(tmp_path, content):
    np.testing.assert_array_equal(read(tmp_path, content), NUMBERS)


def test_long_files_read_the_same_wherever_they_turn_irregular(tmp_path):
    lines = [f"{k},0.5,a,{-k}" for k in range(1600)]
    for place in 0, 499, 500, 999, 1599:
        for odd in "# 1,2,b,3\n{}", ",,,\n{}", "\n{}":
            changed = [*lines[:place], odd.format(lines[place]).replace(",a,", ',"a\nb",'), *lines[place + 1 :]]
            assert read(tmp_path, "\n".join(["x,y,name,temp", *changed]))[:, 0].tolist() == list(range(1600))
    with pytest.raises(hp.InputError, match="Line 1202 .* '-1200x'"):
        read(tmp_path, "\n".join(["x,y,name,temp", *lines]).replace("-1200", "-1200x"))


def test_a_category_is_not_a_total_and_a_late_accent_is_kept(tmp_path):
    content = "x,y,temp,quality\n" + "1,2,3,average\n" * 6000 + "1,2,3,Zürich\n1,2,3,average\n"
    assert len(read(tmp_path, content.encode("cp1252"))) == 6002
    assert read_delimited(InputFile(tmp_path / "table.csv", ReadOptions())).read_text(3)[-2] == "Zürich"


def test_no_header_loses_no_row(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, CLEAN.split("\n", 1)[1], "013"), NUMBERS)


def test_a_first_row_of_missing_values_is_not_a_title(tmp_path):
    assert read(tmp_path, "NA,NA\n1.5,2\n3,4.5\n", "01").shape == (3, 2)


def test_quoted_labels_are_rows(tmp_path):
    content = 'id,x,y,temp\n"#5",1,2,3\n"two\nlines",4,5,6\n# c,0,0,0\nd,7,8,9\n'
    assert read(tmp_path, content).tolist() == [[1, 2, 3], [4, 5, 6], [7, 8, 9]]


def test_missing_values_become_nan(tmp_path):
    values = read(tmp_path, CLEAN.replace(",-3", ",").replace("2e-3", "NA"))
    assert np.argwhere(np.isnan(values)).tolist() == [[0, 2], [1, 1]]


def test_numbers_are_read_exactly(tmp_path):
    numbers = np.random.default_rng(0).standard_normal(500) * 10.0 ** np.arange(-250, 250)
    np.testing.assert_array_equal(read(tmp_path, "x\n" + "\n".join(map(repr, numbers.tolist())), "x")[:, 0], numbers)


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "no rows"),
        ("x,y,temp\n", "no rows"),
        ('x,y,temp,note\n1,2,3,"new\n4,5,6,a\n7,8,9,"\n1,1,1,b\n', "quote on line 2"),
        ("id,x,y,temp\na,1,2,3\n#5,4,5,6\nc,7,8,9\n", "Line 3 .* may be a comment"),
        (CLEAN.replace("\n0.5,1.25,a,-3", "\n0.5x,1.25x,a,-3x"), "Line 2 .* not a number"),
        (CLEAN + "1.5,2.75,Average,0.6\n", "labelled 'Average'"),
        (CLEAN.replace("4.75", "4.7o"), "Line 3 .* '4.7o' in column temp"),
        (CLEAN.replace(",-3", ",1_0"), "Line 2"),
        (CLEAN.replace("b,", ""), "Line 3 .* 3 fields"),
        (CLEAN.replace("4.75", "4,75"), "Line 3 .* 5 fields"),
        (CLEAN.replace("4.75", '"1,00,4.75"'), "Line 3"),
        (CLEAN.replace("4.75", '"4,75"'), "both points and commas"),
        ("x;y;temp\n1;2;1,234\n3;4;5,678\n", "thousands separator"),
        ("x;y;temp;h\n1.072;2.611;3;0,5\n1.025;2.558;4;1,5\n", "thousands separator"),
        ("x\n1,5\n2,5\n", "--decimal"),
        ("0,1,2\n0.5,3,4\n", "--header"),
        (CLEAN.replace("name", "temp"), "several columns"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut short"),
        (b"PK\x03\x04\x00\x01binary", "not a text table"),
    ],
)
def test_refused_with_the_reason(tmp_path, content, message):
    with pytest.raises(hp.InputError, match=message):
        read(tmp_path, content)


def test_options_settle_what_is_ambiguous(tmp_path):
    assert read(tmp_path, "x\n1,5\n2,5\n", "x", decimal=",").tolist() == [[1.5], [2.5]]
    assert read(tmp_path, "0,1\n3,4\n", "1", header=True).tolist() == [[4]]
    assert read(tmp_path, "0,1\n3,4\n", "1", header=False).tolist() == [[1], [4]]
