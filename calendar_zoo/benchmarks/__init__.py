"""Compare policies on instances: cells of work, where they run, and what comes of them."""
