"""Jobs of several runs: from a structure or an input to a finished result."""
