"""The type checker for `test_shapes.py`."""

from beartype import beartype


def checked(function):
    """A model's tables hold no arrays, and beartype cannot read pydantic's annotations."""
    of_tables = function.__module__.endswith(("table", "desk.keys", "kinds"))
    return function if of_tables else beartype(function)
