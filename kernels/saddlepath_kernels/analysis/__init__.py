"""What users ask of a solution, whichever method found it."""
