"""One run: its ledger, its breeder and its stops. Private."""
