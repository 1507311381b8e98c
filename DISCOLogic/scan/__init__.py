"""One scan with its lungs, and a pair of them as the registration takes it."""
