"""The papers' results, computed again and compared with their printed figures. See docs/reproduce.md."""
