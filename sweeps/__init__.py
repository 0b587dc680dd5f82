"""What to compute: parameter spaces, distances, searches and inference."""
