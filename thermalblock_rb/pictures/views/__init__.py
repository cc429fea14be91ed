"""A view for each kind of body: a line, a plane or a cut, and a solid."""
