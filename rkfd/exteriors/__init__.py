"""What lies beyond the cut: one file per kind, with its f, its config keys and what it stores."""
