"""The ``hsspipe`` command."""
