"""Reading configs, tables and matrices; writing results and exports."""
