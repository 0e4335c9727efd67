"""A feasible space together with maps of its relaxations: all that the `space` command computes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from lasserre_opf.errors import InputError
from lasserre_opf.space.compute import feasible_space
from lasserre_opf.space.maps import POINTS, RelaxationMap, check_map, relaxation_map
from lasserre_opf.space.quantities import View, restrict, views_of
from lasserre_opf.space.relaxed import Study
from lasserre_opf.space.result import Space
from lasserre_opf.space.settings import SpaceSettings
from lasserre_opf.space.work import Work


@dataclass(frozen=True, eq=False)
class Survey:
    """`maps` holds one map for each order. `cut` and `cut_maps` are the same for the problem with narrower limits."""

    space: Space
    views: tuple[View, ...]
    maps: tuple[RelaxationMap, ...] = ()
    cut: Space | None = None
    cut_maps: tuple[RelaxationMap, ...] = ()

    def to_json(self) -> dict[str, Any]:
        def described(space: Space, maps: Sequence[RelaxationMap]) -> dict[str, Any]:
            return space.to_json() | {"relaxations": [chart.to_json() for chart in maps]}

        return described(self.space, self.maps) | {"cut": self.cut and described(self.cut, self.cut_maps)}


def survey(
    study: Study,
    settings: SpaceSettings | None = None,
    work: Work | None = None,
    *,
    views: Sequence[str] = (),
    orders: Sequence[int] = (),
    cuts: Sequence[str] = (),
    points: int = POINTS,
) -> Survey:
    """The relaxations of `orders` are mapped on the last of the `views`. `cuts` are written as regions are."""
    settings, chosen = settings or SpaceSettings(), views_of(study.model, views)
    if cuts and not orders:
        raise InputError("--cut is drawn on the maps of --relaxations; to restrict the space, use --region")
    narrower = study.with_case(restrict(study.model, cuts).case) if cuts else None
    for order in orders:
        if order < 1:
            raise InputError(f"the order must be a whole number of at least 1, not {order}")
        check_map(study, chosen[-1], points).plan(order)

    with (work or Work()).started() as started:

        def maps(own: Study, count: int) -> tuple[RelaxationMap, ...]:
            limit = settings.time_limit
            return tuple(relaxation_map(own, chosen[-1], k, started, points=count, time_limit=limit) for k in orders)

        whole = Survey(feasible_space(study, settings, started), tuple(chosen), maps(study, points))
        if narrower is None:
            return whole
        return replace(whole, cut=feasible_space(narrower, settings, started), cut_maps=maps(narrower, 0))
