"""Operator spaces, and operators that depend on named parameters."""
