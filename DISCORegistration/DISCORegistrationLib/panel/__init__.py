"""The module's panel: one file a section."""
