"""The dashboard and the widget."""
