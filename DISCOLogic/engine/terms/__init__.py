"""The terms of the dense objective (equation 11), one in each file."""
