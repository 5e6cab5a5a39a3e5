import pytest

from app.web.rendering import prose
from app.web.wording import options_named


@pytest.mark.parametrize(
    ("message", "shown"),
    [
        (
            "To add units, use mode=add.",
            "To add units, set “If there is a frame already” to “Add to the present frame”.",
        ),
        (
            "Leave out with on_error=skip.",
            "Leave out with “Rows with problems” set to “Leave those rows out”.",
        ),
        ("To overwrite it, use replace=true.", "To overwrite it, tick “Replace”."),
        ("Some stay. replace=true drops those.", "Some stay. Having “Replace” ticked drops those."),
        ("Set clamp = true to hold it.", "Tick “Clamp” to hold it."),
        ("Try selection_field = false.", "Try “Selection field” unticked."),
        ("Set a smaller cell_size.", "Set a smaller “Cell size”."),
        ("Set the option `sheet` to one, or `local`.", "Set “Sheet” to one, or <code>local</code>."),
    ],
)
def test_options_are_called_what_their_controls_are(message, shown):
    assert prose(message) == shown


def test_a_users_own_names_are_neither_reworded_nor_marked_up():
    message = "St Mary's 'cell_size', 'O'Neill `mode=add`' and calluna_vulgaris replace the <b>date</b>."
    assert prose(message).unescape() == message
    assert "<" not in prose(message)
    assert options_named([message]) == []
