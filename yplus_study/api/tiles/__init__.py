"""The tiles of a survey as jobs, which may run on a cluster and resume after a stop."""
