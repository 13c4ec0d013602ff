"""What any pulse can reach, given unlimited time."""
