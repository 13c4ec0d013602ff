"""The physical model, in SI units with frequencies in rad/s."""
