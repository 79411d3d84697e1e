"""The HTTP routes by subject. docs/client.md describes them, and OpenAPI publishes their names and docstrings."""
