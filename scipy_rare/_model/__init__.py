"""What a sum is: its terms, its counts and the results that methods return."""
