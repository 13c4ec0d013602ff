"""torchheng against other libraries, side by side."""
