"""The registration itself. `pipeline.py` has the paper's steps in order."""
