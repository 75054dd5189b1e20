"""Materials, layers, profiles and models: from the user's terms to wave numbers."""
