"""Protocol files, read into one model and compiled to trials."""
