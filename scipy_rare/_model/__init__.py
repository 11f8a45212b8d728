"""What a sum is: its tree, its counts and its dependence; and the surplus process."""
