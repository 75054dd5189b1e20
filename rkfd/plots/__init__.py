"""What all pictures share. Only `files` may be imported before a picture is wanted."""
