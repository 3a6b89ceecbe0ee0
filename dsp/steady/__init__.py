"""Steady-state trains: planning them and measuring their signal (Grombacher et al. 2022)."""
