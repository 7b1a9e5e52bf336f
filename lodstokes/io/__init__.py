"""Files and pictures: meshes, rasters, results and stored bases."""
