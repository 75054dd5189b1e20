"""The result file and the exports, for one result or a sweep."""
