import csv
import io

from hypothesis import given
from hypothesis import strategies as st

from lasserre_opf.report.spreadsheet import csv_text


@given(st.text('=+-@\t\r\n\0 ",;a1'), st.floats(allow_nan=False))
def test_text_is_one_cell_and_no_formula_while_numbers_keep_every_digit(text, number):
    header, row = csv.reader(io.StringIO(csv_text([{text: text, "number": number, "none": None}])))
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in (header[0], row[0]))
    assert (float(row[1]), row[2]) == (number, "")
