"""Meta-GGAs."""
