"""How models and fits show themselves: plots, notebook cells and the HTML page."""
