"""Speed, memory and accuracy, measured beside plain DOLFINx."""
