"""A reader for each file format. ``catalog`` lists them."""
