"""The output of a command that gives a vector for each of its input's."""

from argparse import Namespace

from hsspipe.arrays import Floats
from hsspipe.cli.right_hand_sides import shaped_like
from hsspipe.io import Data
from hsspipe.io.output import check_outputs, is_labelled, write_columns


class Results:
    """What cannot be written is refused as this is made, which is before the work."""

    def __init__(self, options: Namespace, data: Data, name: str) -> None:
        inputs = [*data.files, options.matrix, options.store]
        check_outputs(inputs, output=options.output, plot=getattr(options, "plot", None), keep=options.keep)
        has_several = len(data.value_columns) > 1
        if is_labelled(options.output) and has_several:
            data.value_table.require_names(data.value_columns)

        self.path, self.data = options.output, data
        self.output = str(self.path) if self.path else None
        self.names = [f"{name}_{column}" for column in data.value_names] if has_several else [name]
        self.copied = data.text_columns(options.keep)

    def write(self, vectors: Floats) -> None:
        if self.path:
            rows = self.data.in_all_rows(shaped_like(self.data.values, vectors))
            write_columns(self.path, rows, self.names, self.copied)
