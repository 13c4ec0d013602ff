"""Scoring by exact simulation. Nothing here uses the Magnus expansion."""
