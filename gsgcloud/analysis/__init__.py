"""What is done with an ensemble: reductions, repair, diagnosis, pictures and fitting."""
