"""Fields that are made of a few materials, and the search for the objects in them."""
