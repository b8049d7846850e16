"""What an observer costs on its chip: instructions, flash, RAM, stack and time."""
