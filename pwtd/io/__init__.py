"""What a run reads and writes: its input, its files, and what it prints."""
