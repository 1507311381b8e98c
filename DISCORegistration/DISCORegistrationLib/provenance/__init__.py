"""What a result was made from, what is amiss with that, and whether it has changed since."""
