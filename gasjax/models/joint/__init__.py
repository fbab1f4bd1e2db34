"""The joint model of futures and spot of Hénaff, Laachir and Russo (2013)."""
