"""Tables, a methods paragraph and references, ready for a journal."""
