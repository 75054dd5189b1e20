"""The results, their file and their exports."""
