"""`lasserre-opf reproduce`."""


def reproduce() -> None:
    """Regenerate the published results."""
    raise NotImplementedError
