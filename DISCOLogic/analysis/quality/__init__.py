"""Quality control without landmarks: the checks, the doubt map and the verdict."""
