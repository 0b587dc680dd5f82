"""The thin layer that runs statistics on workers and stores what they return as Arrow tables."""
