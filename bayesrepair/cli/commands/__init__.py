"""The commands. Each keeps heavy imports inside its function, so that the others start quickly."""
