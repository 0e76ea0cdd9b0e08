"""The matrices and preconditioners, and what is done with them. They check input and keep user order."""
