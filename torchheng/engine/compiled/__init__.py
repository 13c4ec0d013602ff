"""The CPU's back ends: loops that Numba compiles once, and that read their sizes at run time.

Importing Numba takes a moment, so this package is imported only when something is propagated.
"""
