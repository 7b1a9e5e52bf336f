"""VTK's files, for images and meshes alike. We check their sizes, and then VTK reads them."""
