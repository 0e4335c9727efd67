"""Moment relaxations of any polynomial problem. Knows no power system."""
