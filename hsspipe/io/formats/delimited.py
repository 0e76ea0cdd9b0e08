"""Text with a row on each line, and commas, tabs, semicolons, bars or blanks between its fields."""

from hsspipe.io.formats.input_file import InputFile
from hsspipe.io.table import Table
from hsspipe.io.text.columns import text_table
from hsspipe.io.text.layout import find_layout


def read_delimited(file: InputFile) -> Table:
    head = file.table_head
    with file.text.messages():
        layout = find_layout(file.source, head, file.options)
    return text_table(file.text, layout, file.options)
