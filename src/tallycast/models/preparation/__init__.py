"""What is taken out of series before the models see them, and put back in their predictions."""
