"""The part of MATLAB that case files use, evaluated within fixed limits. No file is ever executed."""
