"""Plots and the HTML report. Figures are built without pyplot, so a user's own backend is left alone."""
