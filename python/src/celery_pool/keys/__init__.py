"""Keys as people keep them, and which of them are trusted."""
