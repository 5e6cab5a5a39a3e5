import pytest

from tests.service.support import ADMIN_KEY, grid_frame, square
from tests.service.web.browsing import Visitor


@pytest.fixture
def scheme(api):
    """North has 2 of its 120 squares surveyed in 2023, and South 14 of its 80 in 2022 and 2023."""
    scheme = api.scheme(grid_frame(North=120, South=80))
    scheme.put("/variables/heather", {"kind": "presence"})
    scheme.survey(square(0), square(120), square(121), date="2023-06-01", heather=1)
    scheme.survey(square(1), square(122), date="2023-06-01", heather=0)
    scheme.survey(*map(square, range(123, 134)), date="2022-06-01", heather=0)
    return scheme


@pytest.fixture
def visitor(client):
    """Call it with a scheme and a role for someone who has signed in."""
    return lambda scheme=None, role="admin": Visitor(
        client.app, ADMIN_KEY if role == "admin" else scheme.key(role), scheme
    )
