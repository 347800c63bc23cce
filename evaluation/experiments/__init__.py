"""The paper's experiments and the project's own, each a function from a `Scale` to tables."""
