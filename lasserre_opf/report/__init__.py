"""Results as terminal text, JSON, HTML, LaTeX and plots."""
