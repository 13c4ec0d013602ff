"""The time from a problem to a pulse that solves it, for torchheng and for other libraries."""
