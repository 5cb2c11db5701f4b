"""From search results and reports to the ions of each protein in each sample."""
