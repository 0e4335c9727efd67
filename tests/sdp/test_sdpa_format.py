import gzip
import re
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from lasserre_opf.errors import InputError, TooLargeError
from lasserre_opf.sdp import _text
from lasserre_opf.sdp.problem import Layout, Sdp
from lasserre_opf.sdp.sdpa_format import checksum, read_sdpa, write_sdpa

HEAD = "2\n2\n2 -1\n1 4\n"
SPARSE = HEAD + "0 1 1 2 -1\n0 2 1 1 0.5\n1 1 1 1 1\n1 2 1 1 1\n2 1 2 2 1\n"
DENSE = HEAD + "{ {{0, -1}, {-1, 0}} {0.5} }\n{ {{1, 0},\n{0, 0}} {1} }\n{ {{0, 0}, {0, 1}} {0} }\n"
PACKED = [[0, 1, 0], [-1, 0, 0], [0, 0, 1], [0.5, 1, 0]]

SPELLINGS = {
    "plain": SPARSE,
    "dense": DENSE,
    "dense, bare": HEAD + "0 -1\n-1 0\n0.5\n1 0\n0 0\n1\n0 0\n0 1\n0\n",
    "dense, five numbers a line": HEAD + "0 -1 -1 0 0.5\n1 0 0 0 1\n0 0 0 1 0\n",
    "suffixes": SPARSE.replace(HEAD, '"title"\n* more\n 2 = mDIM\n2=nBLOCK\n(2, -1) = bLOCKsTRUCT\n{1, 4}\n'),
    "words after the counts": SPARSE.replace(HEAD, "2 variables\n2 blocks\n2 -1 dimensions\n1 4\n"),
    "costs on two lines": SPARSE.replace("1 4\n", "1\n4\n"),
    "lower triangle": SPARSE.replace("0 1 1 2", "0 1 2 1"),
    "Fortran": SPARSE.replace("0.5", "5.0D-01").replace("1 4", "+1.d0 .4E+1"),
    "Fortran's long exponent": SPARSE.replace("0.5", "0.5+000"),
    "real indices": SPARSE.replace("2 1 2 2", "2.0 1.0 2.0 2.0"),
    "commas": SPARSE.replace(" ", ","),
    "tabs and blank lines": "\n" + SPARSE.replace(" ", "\t").replace("\n", " \n\n"),
    "comments among entries": SPARSE.replace("0.5\n", "0.5 * bound\n* F1\n"),
    "any order, with a zero": HEAD + "2 1 1 1 0\n" + "".join(reversed(SPARSE.splitlines(keepends=True)[4:])),
    "CRLF": SPARSE.replace("\n", "\r\n") + "\x1a",
    "CR": SPARSE.replace("\n", "\r"),
    "typeset": SPARSE.replace("-", "\u2212").replace(" ", "\u00a0"),
}


def read(tmp_path, content):
    path = tmp_path / "problem.txt"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_sdpa(path)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(tmp_path, hand, spelling):
    file = read(tmp_path, SPELLINGS[spelling])
    assert (file.sdp.layout.sizes, file.sdp.cost.tolist()) == ((2, -1), [1, 4])
    assert file.sdp.matrices.toarray().tolist() == PACKED
    assert file.warnings == ()
    assert checksum(file.sdp) == checksum(hand)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encodings(tmp_path, encoding, pack):
    file = read(tmp_path, pack(('"réseau"\n' + SPARSE).encode(encoding)))
    assert file.comments == ("réseau",)
    assert file.sdp.matrices.toarray().tolist() == PACKED


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("", None, "empty"),
        (b"MATLAB\0\1", 1, "binary"),
        (gzip.compress(SPARSE.encode(), mtime=0)[:-9], None, "truncated gzip"),
        ("function mpc = case9\n", 1, "expected the number of variables"),
        ("-2\n", 1, "positive whole number"),
        ("2\n2\n2 0\n", 3, "other than 0"),
        ("2\n2\n2 -1\n1", 4, "ends in the cost vector"),
        (HEAD, 4, "ends before the matrices"),
        (SPARSE.replace("1 4\n", "1\n"), 5, "expected 2 numbers for the cost vector, found 6"),
        (SPARSE.replace("1 4", "1 nan"), 4, "NaN"),
        (SPARSE.replace("0.5", "1e999"), 6, "infinite"),
        (SPARSE.replace("0.5", "0,5"), 6, "with a point"),
        (SPARSE.replace("0.5", "0_5"), 6, "expected 'matrix block"),
        (SPARSE + "\n3 1 1 1 1\n", 11, "matrix 3 is outside 0 to 2"),
        (SPARSE + "1 3 1 1 1\n", 10, "block 3 is outside 1 to 2"),
        (SPARSE + "1 1 1 3 1\n", 10, r"entry \(1, 3\) is outside block 1"),
        (SPARSE + "1 1 0 1 1\n", 10, r"entry \(0, 1\) is outside block 1"),
        (SPARSE + "1 1 1 1.5 1\n", 10, "whole numbers"),
        (SPARSE + "1 1 1 4294967297 1\n", 10, "whole numbers"),
        (SPARSE + "1 1 1", 10, "expected 'matrix block"),
        (SPARSE.replace("2 -1\n1 4", "-2 -1\n1 4"), 5, "off the diagonal"),
        (DENSE.replace("{-1, 0}", "{-2, 0}"), 5, r"matrix 0 is not symmetric at \(1, 2\)"),
        (DENSE.replace("{0} }", "}"), 5, "takes 15 numbers, not 14"),
        (DENSE.replace("{1} }", "{one} }"), 7, "'one' is not a number"),
        ("999999999999\n1\n2\n", 1, "more than a file of 17 bytes"),
        ("1\n1\n2000000000\n1\n1 1 1 1 1\n", 3, "GB of memory"),
        ("1\n1\n-1e300\n1\n1 1 1 1 1\n", 3, "GB of memory"),
    ],
)
def test_faults_name_line_and_cause(tmp_path, content, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(tmp_path, content)
    assert (caught.value.path.name, caught.value.line) == ("problem.txt", line)


def test_missing_file_and_folder(tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(InputError, match="cannot read"):
            read_sdpa(path)


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit -v")
def test_huge_header_is_refused_under_a_memory_cap(tmp_path):
    (tmp_path / "huge").write_text("1\n1\n20000\n1\n1 1 1 1 1\n")
    script = (
        "import resource; from lasserre_opf.sdp.sdpa_format import read_sdpa\n"
        "resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2); read_sdpa('huge')"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert "TooLargeError: huge:3: blocks of size up to 20000 need 6.4 GB of memory, and there is 2 GB" in done.stderr


def test_zipped_text_beyond_memory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(_text, "usable_memory", lambda: 10**7)
    with pytest.raises(TooLargeError):
        read(tmp_path, gzip.compress(b" " * 10**7))


def test_warnings(tmp_path):
    file = read(tmp_path, SPARSE.replace("2 1 2 2 1\n", "\n0 1 2 1 -3"))
    assert file.sdp.matrices[1, 0] == -3  # as the SDPA program reads it
    repeated, truncated, empty = file.warnings
    assert "line 10 repeats the entry of line 5" in repeated
    assert "may be truncated" in truncated
    assert "variable 2 appears in no matrix" in empty


def test_written_text(tmp_path):
    untidy = sp.csc_array(([0.5, -1, 0.25, 0.75, 1, 0, 1], [3, 1, 0, 0, 3, 1, 2], [0, 2, 6, 7]), (4, 3))
    write_sdpa(Sdp(Layout((2, -1)), np.array([1.0, 4]), untidy), tmp_path / "f", ["a\r\n7 \0é"])
    expected = "* a\n* 7  \\xe9\n" + SPARSE.replace("0.5", "5.0000000000000000e-01")
    assert (tmp_path / "f").read_bytes() == expected.encode()


def test_comments_are_spelled_without_the_marks_at_which_sdpt3_cuts(tmp_path, hand):
    write_sdpa(hand, tmp_path / "f", ["a = 2 * b", 'case "x": bus[*].pd*=0.5, v>=1'])
    assert read_sdpa(tmp_path / "f").comments == ("a is 2 times b", "case 'x': bus[all].pd times 0.5, v at least 1")


@given(st.lists(st.text('*="[]<> \n\\7é') | st.text(), max_size=3))
def test_only_the_mark_that_opens_a_comment_is_written(tmp_path_factory, comments):
    path = tmp_path_factory.getbasetemp() / "marks"
    write_sdpa(Sdp(Layout((1,)), np.ones(1), sp.csc_array([[0.0, 1]])), path, [text * 40 for text in comments])
    assert re.fullmatch(r'(\* [^*="\n]{0,252}\n)*1\n1\n1\n1\n1 1 1 1 1\n', path.read_text())


def test_gzip_repeats_its_bytes(tmp_path, hand):
    for name in ("a.dat-s.gz", "b.dat-s.gz", "plain"):
        write_sdpa(hand, tmp_path / name)
    zipped = (tmp_path / "a.dat-s.gz").read_bytes()
    assert zipped == (tmp_path / "b.dat-s.gz").read_bytes()
    assert zipped[4:8] == bytes(4)  # MTIME in RFC 1952
    assert gzip.decompress(zipped) == (tmp_path / "plain").read_bytes()


@pytest.mark.parametrize(("value", "cause"), [(0.0, "variable 1 appears in no matrix"), (np.nan, "NaN")])
def test_unwritable_problems_leave_nothing(tmp_path, value, cause):
    with pytest.raises(InputError, match=cause):
        write_sdpa(Sdp(Layout((1,)), np.ones(1), sp.csc_array([[1.0, value]])), tmp_path / "f")
    assert not list(tmp_path.iterdir())


def test_every_double_survives_a_file_of_many_chunks(tmp_path):
    layout = Layout((30, -5) * 60)
    values = np.random.default_rng(0).integers(0, 2**64, 3 * layout.length, dtype=np.uint64).view(np.float64)
    values[~np.isfinite(values)] = 1.0
    values[:5] = 1e-8, 1000.0, 5e-324, -np.finfo(float).max, -3.0
    dense = values.reshape(-1, 3)
    path = tmp_path / "large"
    write_sdpa(Sdp(layout, np.array([1e-8, 1000.0]), sp.csc_array(dense)), path)
    sdp = read_sdpa(path).sdp
    assert (sdp.matrices.toarray() == dense).all()
    assert sdp.cost.tolist() == [1e-8, 1000.0]
    assert _text.printed(values).split() == [(b"%.16e" % v).replace(b".0000000000000000e+00", b"") for v in values]
    with pytest.raises(InputError, match="block 121") as caught:
        read(tmp_path, path.read_bytes() + b"1 121 1 1 1\n")
    assert caught.value.line == 4 + dense.size + 1


@pytest.mark.parametrize("value", ["1.5x", "1.2.3", "2-3", "1e", "1 1", "", "1e999"])
def test_one_bad_value_in_a_long_regular_file(tmp_path, value):
    with pytest.raises(InputError) as caught:
        read(tmp_path, SPARSE + f"1 1 1 2 {value}\n" + "2 1 2 2 1.25\n" * 100_000)
    assert caught.value.line == 10


def test_checksum_tells_problems_apart(tmp_path):
    changes = [("", ""), ("0.5", "0.5000000000000001"), ("1 4", "4 1"), ("2 -1\n", "2 1\n"), ("2 1 2 2", "2 1 1 2")]
    assert len({checksum(read(tmp_path, SPARSE.replace(*change)).sdp) for change in changes}) == len(changes)


def test_sdpa_pythons_importer_reads_the_same_numbers(tmp_path, hand):
    import sdpap

    write_sdpa(hand, tmp_path / "f", ["", "réseau " * 100])
    a, b, c, cone, _ = sdpap.importsdpa(str(tmp_path / "f"), flipsign=False)
    assert (cone.l, cone.s) == (1, (2,))
    assert a.toarray().tolist() == [[1, 1, 0, 0, 0], [0, 0, 0, 0, 1]]
    assert (b.toarray().ravel().tolist(), c.toarray().ravel().tolist()) == ([1, 4], [0.5, 0, -1, -1, 0])


PIECES = [b"", b"\n", b" ", b"-", b"0", b"99999999999", b"1e400", b"nan", b"{", b"*", b"=", b"\xff", b"\0", b"\x1c"]


@settings(max_examples=400)
@given(
    st.sampled_from(sorted(SPELLINGS.values())),
    st.lists(st.tuples(st.integers(0, 120), st.integers(0, 6), st.sampled_from(PIECES) | st.binary()), max_size=4),
)
def test_damaged_files_are_refused_or_survive_a_round_trip(tmp_path_factory, text, edits):
    folder, data = tmp_path_factory.getbasetemp(), bytearray(text.encode())
    for start, length, piece in edits:
        data[start : start + length] = piece
    sdp = None
    with suppress(InputError):
        sdp = read(folder, bytes(data)).sdp
    if sdp and sdp.matrices.nnz and sdp.layout.length < 10**6:
        write_sdpa(sdp, folder / "again", allow_empty=True)
        assert checksum(read_sdpa(folder / "again").sdp) == checksum(sdp)
