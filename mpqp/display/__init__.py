"""LaTeX and HTML for notebooks. It formats arrays and text, and knows no class of the package."""
