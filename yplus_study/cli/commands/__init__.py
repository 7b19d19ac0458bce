"""What each subcommand does. ``table.py`` lists those that write a run folder."""
