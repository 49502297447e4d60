"""What a run measures: a file for each observable."""
