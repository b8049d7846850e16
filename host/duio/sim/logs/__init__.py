"""A recorded log in the place of the plant, and the checks that need no true states."""
