"""The kinds of operation, one module each: its keys in a config, and how it judges a pulse.

To add a kind, write a module with an `Operation` and an `OperationKeys` named `Keys`, and name the
module in `torchheng.config.kinds`. Nothing else in the package may import a kind.
"""
