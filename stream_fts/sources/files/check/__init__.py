"""Whether what was read looks like a market. These checks know nothing of vendors."""
