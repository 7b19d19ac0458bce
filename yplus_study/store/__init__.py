"""What a result leaves behind: its folder, the cache, and its record in MLflow."""
