"""Global solution: approximate the expectations, and solve each period exactly."""
