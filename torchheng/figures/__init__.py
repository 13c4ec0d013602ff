"""Plots and the HTML report. They do without pyplot, so a user's own backend is left alone."""
