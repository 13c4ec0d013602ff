"""What is asked of a system: operations, goals, and the problem that holds them."""
