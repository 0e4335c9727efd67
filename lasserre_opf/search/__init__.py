"""Run solvers on the relaxations of any polynomial problem, within a budget."""
