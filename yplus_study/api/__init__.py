"""What a notebook or a script calls. It needs neither Hydra nor MLflow."""
