"""Games as blocks of a planning model."""
