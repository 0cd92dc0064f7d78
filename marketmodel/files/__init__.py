"""Reading instances, plant lists, series and results, and writing files safely."""
