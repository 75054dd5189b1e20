"""Figures, drawn without a screen. Only `files` may be imported before one is wanted."""
