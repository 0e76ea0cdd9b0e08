"""The kernel functions and the compiled loops that evaluate them."""
