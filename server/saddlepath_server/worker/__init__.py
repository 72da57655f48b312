"""What runs inside a worker process: the only part of the server that imports JAX."""
