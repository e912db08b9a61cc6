"""The signature formats, apart from any broker."""
