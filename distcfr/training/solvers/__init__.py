"""Neural and tabular algorithms behind the one interface that the loop drives."""
