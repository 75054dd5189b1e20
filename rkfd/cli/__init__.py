"""The command line. All printing is done here, and NumPy is imported only inside commands."""
