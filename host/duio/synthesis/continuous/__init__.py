"""The paper's continuous design: W, L, chi and gamma."""
