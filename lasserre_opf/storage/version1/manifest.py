"""From the content of a version 1 manifest to an encoding."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from lasserre_opf.model.model import Model
from lasserre_opf.model.ranges import Assumed
from lasserre_opf.moments import storage
from lasserre_opf.moments.encoding import Encoding
from lasserre_opf.sdp.problem import Sdp
from lasserre_opf.storage.version1.relaxation import expand
from lasserre_opf.storage.version1.stars import stored_problem

CONTENT = (
    "checksum",
    "formulation",
    "case",
    "options",
    "added_constraints",
    "own_objective",
    "variant",
    "plan",
    "encoding",
)
"""The keys that its digest covers."""
ASSUMED = Assumed(2.0, 1e3, "zero")


def stored_encoding(data: Mapping[str, Any], model: Model, sdp: Sdp) -> Encoding:
    problem, plan, stored = stored_problem(model, data["variant"]), data["plan"], data["encoding"]
    cells = [clique | {"cones": [], "relations": []} for clique in plan["cliques"]]
    scales = storage.exact_scales(stored["letter_scales"])
    relaxation, row_scales = expand(problem, storage.load_plan(plan | {"cells": cells, "links": []}, problem), scales)
    kept_scales = np.array(stored["pair_scales"]) * row_scales[np.array(stored["pairs"], dtype=np.int64)]
    return storage.load_encoding(stored | {"kept": stored["pairs"], "kept_scales": kept_scales}, relaxation, sdp)
