"""What a measurement found, and the warnings that go with it."""
