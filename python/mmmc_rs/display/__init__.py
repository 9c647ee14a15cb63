"""How models and fits show themselves: notebook cells and the report."""
