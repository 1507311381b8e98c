"""The report of a run: pictures, charts and the HTML page."""
