"""A rough vocal stem from another separator, as evidence."""
