"""`sinemod open`: recordings that are worked on in the browser."""
