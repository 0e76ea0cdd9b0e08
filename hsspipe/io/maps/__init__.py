"""Maps on grids: their files, which are written tile by tile, their masks, and their covariates."""
