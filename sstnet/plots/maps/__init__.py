"""Maps: the frame, the land, the routes of edges and the network on them."""
