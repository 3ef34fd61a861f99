"""Two observers' readings side by side, as the methods for pairs take them."""
