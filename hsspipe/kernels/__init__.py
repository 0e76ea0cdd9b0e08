"""All that is known about a kernel: its parameters, name, formula, compiled loops, support and stored form."""
