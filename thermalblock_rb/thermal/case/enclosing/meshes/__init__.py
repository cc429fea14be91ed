"""The meshes that enclosures are made on: the case's own, cut into simplices and refined."""
