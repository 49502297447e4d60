"""What a run measures at each step. `OBSERVABLES` is the one place that names them."""
