"""Studies that produce the figures in the manual.

Run each from the clone as `python -m experiments.NAME`.
"""
