"""One-off spatially balanced samples."""

from dataclasses import replace

from starlette.responses import Response

from app.services import designs
from app.services.access import Permission
from app.services.designs import NewDesign
from app.web import forms, pickers
from app.web.routing import SCHEME, Pages
from app.web.tables import Table
from app.web.visit import Visit

pages = Pages(f"{SCHEME}/designs")

_FIRST = ("name", "n", "replacements", "stratified")
_SITES = {
    "Unit": "unit",
    "Stratum": "stratum",
    "Role": "role",
    "Order": "position",
    "Probability": "probability",
    "Latitude": "lat:.4f",
    "Longitude": "lon:.4f",
}


@pages.get("", Permission.RECORDS)
def designs_page(at: Visit) -> Response:
    paging = pickers.paging(at)
    name, *inputs = forms.inputs(NewDesign, _FIRST)
    return at.page(
        "designs",
        page=designs.list_designs(at.store, at.scheme, paging),
        paging=paging,
        inputs=[replace(name, help="Lower-case letters, digits and hyphens, as in spring-2025."), *inputs],
        more=forms.inputs(NewDesign, [name for name in NewDesign.model_fields if name not in _FIRST]),
    )


@pages.post("", Permission.MANAGE, back=designs_page)
def draw(at: Visit) -> Response:
    design = designs.draw_design(at.store, at.scheme, forms.submitted(NewDesign, at.form))
    return at.go(at.url(f"/designs/{design.name}"))


@pages.get("/{name}", Permission.RECORDS)
def design_page(at: Visit) -> Response:
    design = designs.get_design(at.store, at.scheme, at.part("name"))
    return at.page(
        "design", design=design, table=Table.of("Sites", design.sites, _SITES), on_earth=pickers.on_earth(at)
    )


@pages.post("/{name}/delete", Permission.MANAGE, back=design_page)
def delete(at: Visit) -> Response:
    designs.delete_design(at.store, at.scheme, at.part("name"))
    return at.go(at.url("/designs"), "The design was deleted.")
