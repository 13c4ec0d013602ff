"""`python -m torchheng`."""

from torchheng.cli import main

main()
