"""The kinds of model that a case can name, each with its keys, construction and fit."""
