"""The Nightscout site that an admin names for a patient, which the service then follows."""
