"""Tables saved as text: CSV, TSV and what instruments make of them."""
