"""The paper's six algorithms, a file for each."""
