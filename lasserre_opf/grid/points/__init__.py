"""Operating points that other tools found, read in and written back."""
