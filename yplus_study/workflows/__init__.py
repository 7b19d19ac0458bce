"""What each command does with its settings, one file for each."""
