"""The dense registration (section II-D): one file per term of equation 11, and its optimiser."""
