"""The physical model and what is asked of it, in SI units with frequencies in rad/s."""
