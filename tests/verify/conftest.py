import json

import pytest

from tests.cli.program import run


@pytest.fixture
def verified(tmp_path):
    def of(proof, *arguments):
        (tmp_path / "forged.json").write_text(json.dumps(proof))
        return run("verify", tmp_path / "forged.json", *arguments)

    return of
