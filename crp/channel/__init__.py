"""How messages travel between the coordinator and the areas, and the ledger that counts them."""
