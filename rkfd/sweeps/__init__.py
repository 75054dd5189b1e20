"""One grid for each of many frequencies."""
