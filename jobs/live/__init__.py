"""The job that runs on a cluster, and the client that submits and stops it."""
