"""Reports that set a paper's tables and claims beside what its bundled model gives."""
