"""A registered cycle, and what is gathered over its phases: the internal target volume (ITV), and the dose."""

BREATH, GIVEN = ORDERS = "breath", "given"
"""The orders that doses and weights may come in: the breath's, or that in which the scans were given."""
