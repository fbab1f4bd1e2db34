"""A model's paths, and the job that runs programs over them on a device."""
