"""Propagation of images, points and DICOM objects from one scan of a result to the other."""
