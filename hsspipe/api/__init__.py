"""The public functions and classes: they check input, keep user order, and call the pipeline."""
