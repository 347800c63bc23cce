"""The E-step: where each container was, given its contents."""
