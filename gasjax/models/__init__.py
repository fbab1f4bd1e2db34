"""Price models. Each shipped one is a folder, and the modules beside them are what all share."""
