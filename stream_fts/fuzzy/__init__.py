"""The papers' parts: fuzzy sets, FCM, PSO, relationship groups and the tree. Arrays and records in and out."""
