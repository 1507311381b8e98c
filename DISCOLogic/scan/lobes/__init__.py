"""The lobes: lungmask's network proposes them, and they divide a lung mask if they are plausible."""
