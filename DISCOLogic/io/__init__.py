"""The door: scans, masks, landmarks and result folders, read and checked once."""
