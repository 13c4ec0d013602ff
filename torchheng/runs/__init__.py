"""Run folders: who may write to one, its checkpoint, and its TensorBoard events."""
