"""A result, and what it propagates, written as DICOM."""
