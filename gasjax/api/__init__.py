"""The verbs of the library. Every way in calls these."""
