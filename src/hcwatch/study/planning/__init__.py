"""What a config needs, what that costs, and the jobs that make what the store lacks."""
