"""What the scanner, the patient and later processing did to a scan, measured from its voxels."""
