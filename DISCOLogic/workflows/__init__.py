"""The steps from the scans to a result, for a pair and for a cycle."""
