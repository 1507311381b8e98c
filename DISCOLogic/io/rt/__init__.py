"""Radiotherapy's DICOM: doses, structure sets, segmentations, registrations and derived image series."""
