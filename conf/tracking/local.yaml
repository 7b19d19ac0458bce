# MLflow: tracking.uri, else MLFLOW_TRACKING_URI, else SQLite under outputs/.
name: local
