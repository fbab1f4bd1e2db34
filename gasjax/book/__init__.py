"""A book of leases: its inventories, its futures, its orders and its profit."""
