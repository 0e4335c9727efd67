"""An interior-point method for SDPs with many small blocks and little interior, such as sparse moment relaxations."""
