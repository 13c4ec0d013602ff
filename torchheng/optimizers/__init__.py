"""Optimisers that advance many restarts at once. They know nothing of pulses or physics."""
