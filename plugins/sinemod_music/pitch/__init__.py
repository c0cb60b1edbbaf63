"""Finding the pitch of one voice."""
