import os
import re
import subprocess
import sys

from tests.service.support import ROOT, grid_frame
from tests.service.web.browsing import on_one_database


@on_one_database
def test_the_python_example_ends_with_an_accepted_square(server):
    scheme = server.api.scheme(grid_frame(North=400))
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "website.md").read_text(), re.DOTALL)
    variables = {"SCHEME": server.url + scheme.prefix, "KEY": scheme.key("website"), "no_proxy": "127.0.0.1"}
    printed = subprocess.check_output([sys.executable, "-c", example], env=os.environ | variables, text=True)
    offers = {offer["state"]: offer["unit"] for offer in scheme.get("/offers")["offers"]}
    assert set(offers) == {"declined", "accepted"}
    assert printed == f"{offers['accepted']} is accepted\n"
