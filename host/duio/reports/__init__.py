"""Evidence of a run: plots, a page for people, and JUnit XML for CI."""
