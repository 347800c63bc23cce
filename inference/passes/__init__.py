"""From the reads at doors, belts and readers that report on change, to sightings of tags and passes of loads."""
