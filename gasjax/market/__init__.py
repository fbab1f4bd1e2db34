"""The calendar, curves and histories, and their readers."""
