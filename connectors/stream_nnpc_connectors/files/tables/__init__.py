"""From rows and columns, whatever file they came in, to streams."""
