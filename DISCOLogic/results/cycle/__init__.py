"""What is gathered over all phases of a registered cycle: the envelope of structures, and the accumulated dose."""

BREATH, GIVEN = ORDERS = "breath", "given"
"""The orders that doses and weights may come in: the breath's, or that in which the scans were given."""
