"""What a finished design shows: how it nests, and what it cannot estimate."""
