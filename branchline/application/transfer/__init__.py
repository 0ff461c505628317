"""Import and export: users' data in files."""
