"""Agreement beyond chance: the kappas, and Krippendorff's alpha."""
