"""From a config to a run folder: who holds the folder, what is trained, and what is written."""
