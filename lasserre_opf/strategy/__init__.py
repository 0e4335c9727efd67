"""Which relaxation or branch comes next. These are heuristics: no verdict depends on them."""
