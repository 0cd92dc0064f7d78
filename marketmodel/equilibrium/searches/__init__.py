"""The searches by which the judge finds best deviations. No solver may import them."""
