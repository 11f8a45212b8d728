"""What users call; thin."""
