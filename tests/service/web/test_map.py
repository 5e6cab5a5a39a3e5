import io
import json
import math

import numpy as np
import pytest
from PIL import Image

from app.services.maps.coverage_map import OFFERED_COLOUR, SHADES, SURVEYED_COLOUR
from tests.service.support import square
from tests.service.web.browsing import on_one_database

SHORTEST, MOST_OVER = SHADES[0].colour, SHADES[-1].colour


def place(scheme, unit):
    """By the Web Mercator formula."""
    found = scheme.get(f"/units/{unit}")
    south = 0.5 - math.log(math.tan(math.pi / 4 + math.radians(found["lat"]) / 2)) / (2 * math.pi)
    return (found["lon"] + 180) / 360, south


def picture(visitor, url):
    response = visitor.client.get(url)
    assert response.headers["content-type"] == "image/png", response.text
    return np.asarray(Image.open(io.BytesIO(response.content)).convert("RGBA"))


def colour_at(visitor, x, y, pixels_per_square=100, query=""):
    # A kilometre at 51 degrees north is about 4e-5 of the map.
    span = 64 * 4e-5 / pixels_per_square
    view = f"x={x - span / 2}&y={y - span / 2}&span={span}&width=64&height=64"
    *colour, opacity = picture(visitor, f"{visitor.prefix}/map.png?{view}&{query}")[32, 32]
    return f"#{bytes(colour).hex()}" if opacity else None


@on_one_database
@pytest.mark.parametrize("pixels_per_square", [6, 15, 100, 1e5])
def test_each_square_is_painted_where_it_lies(visitor, scheme, pixels_per_square):
    scheme.offer(unit=square(70))
    viewer = visitor(scheme, "viewer")
    expected = {50: SHORTEST, 150: MOST_OVER, 0: SURVEYED_COLOUR, 70: OFFERED_COLOUR}
    assert {n: colour_at(viewer, *place(scheme, square(n)), pixels_per_square) for n in expected} == expected
    x, y = place(scheme, square(50))
    assert colour_at(viewer, x, y + 4e-5, pixels_per_square) is None


def test_the_map_follows_the_period(visitor, scheme):
    viewer, surveyed_in_2022 = visitor(scheme, "viewer"), place(scheme, square(130))
    assert colour_at(viewer, *surveyed_in_2022, query="year=2022") == SURVEYED_COLOUR
    assert colour_at(viewer, *surveyed_in_2022, query="year=2023") == MOST_OVER


def test_only_those_who_may_read_records_see_which_squares_were_surveyed(visitor, scheme):
    viewer, contributor = visitor(scheme, "viewer"), visitor(scheme, "contributor")
    x, y = place(scheme, square(0))
    assert colour_at(contributor, x, y) == SHORTEST
    told = [
        each.open("/map/unit", x=x, y=y, span=1e-6).response.json()["text"] for each in (viewer, contributor)
    ]
    standing = "North has 79% fewer squares than its share."
    assert told == [f"TQ0000, surveyed. {standing}", standing]
    assert viewer.open("/map/unit", x=0.1, y=0.1, span=1e-6).response.json() == {"text": ""}


def test_a_frame_across_the_antimeridian_stays_in_one_piece(api, visitor):
    scheme = api.scheme("id,lon,lat\na,179,-17\nb,-179,-17\nc,178,-18")
    (settings,) = map(json.loads, visitor(scheme).open().attributes("data-map"))
    assert 3 / 360 < settings["extent"]["width"] < 10 / 360


def test_a_local_plane_has_north_at_the_top(api, visitor):
    scheme = api.scheme()
    scheme.upload(
        "/frame",
        "id,stratum,x,y\na,Top,0,10\nb,Top,10,10\nc,Foot,0,0\nd,Foot,10,0",
        crs="local",
        cell_size=10,
    )
    scheme.survey("c")
    admin = visitor(scheme)
    pixels = picture(admin, next(link for link in admin.open().links if "map.png" in link))
    top, foot = (pixels[round(len(pixels) * share), round(len(pixels) * 0.6), :3] for share in (0.4, 0.6))
    assert (f"#{bytes(top).hex()}", f"#{bytes(foot).hex()}") == (SHORTEST, MOST_OVER)


def test_a_basemap_is_the_only_other_host_allowed(visitor, scheme, shared_store, monkeypatch):
    admin = visitor(scheme)
    assert "http" not in admin.open().response.headers["content-security-policy"]
    monkeypatch.setattr(shared_store.settings, "basemap_url", "https://tiles.example.org/{z}/{x}/{y}.png")
    policy = admin.open().response.headers["content-security-policy"]
    assert policy.endswith("img-src 'self' data: blob: https://tiles.example.org")


@on_one_database
@pytest.mark.parametrize("fault", [{"width": 10**6}, {"span": 0}, {"x": "nan"}])
def test_a_view_is_bounded(visitor, scheme, fault):
    visitor(scheme).open("/map.png", 422, **{"x": 0, "y": 0, "span": 1, "width": 64, "height": 64} | fault)
