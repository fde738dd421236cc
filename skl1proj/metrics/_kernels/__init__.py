"""The compiled loops of the distances and the silhouette."""
