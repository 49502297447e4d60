"""Exchange and correlation, point by point: one `Functional`, with libxc and splines behind it."""
