"""What the deck should have done as it played: equalise rightly, and decode noise reduction."""
