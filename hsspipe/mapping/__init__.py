"""A map, whatever model predicts it: its grid, its mask and its covariates, and its files, tile by tile."""
