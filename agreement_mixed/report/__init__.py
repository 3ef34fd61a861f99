"""One list of sections, rendered as text, HTML, JSON and CSV. No statistical choice is made."""
