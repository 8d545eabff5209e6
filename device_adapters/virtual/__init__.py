"""simglucose's virtual people, and devices that they wear."""
