"""Files for other tools: source folders, gain tables, DBC and A2L."""
