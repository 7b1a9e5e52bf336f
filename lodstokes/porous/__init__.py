"""Flow through segmented images, and their permeability."""
