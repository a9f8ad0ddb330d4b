"""Where an equation lives: boxes, axes of whole numbers, named states, meshes, point sets and regions."""
