"""The phases of one breath: a 4DCT."""
