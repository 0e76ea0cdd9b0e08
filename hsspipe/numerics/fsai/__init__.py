"""The factorized sparse approximate inverse."""
