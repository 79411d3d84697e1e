"""The HTTP routes by subject. docs/http.md describes them, and OpenAPI publishes their names and docstrings."""
