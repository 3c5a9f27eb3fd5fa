"""Takes the zero-mean Gaussian field to the final one, cell by cell, and data back."""
