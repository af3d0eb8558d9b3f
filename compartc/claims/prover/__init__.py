"""The methods that decide an inequality on a region, and the order in which they are tried."""
