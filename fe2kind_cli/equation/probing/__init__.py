"""What is learned of an equation by sampling its formulas, before any solver has chosen nodes."""
