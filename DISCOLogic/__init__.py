"""DIS-CO: registration of inhale and exhale lung CT (Rühaak et al., IEEE TMI 2017)."""
