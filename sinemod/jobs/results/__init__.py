"""What a run leaves behind: its files, its record and its view."""
