"""Maps from the fixed scan to the moving one, with their inverse and Jacobian, and warping."""
