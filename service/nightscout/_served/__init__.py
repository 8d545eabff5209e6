"""What did not come as a Nightscout document, in the form that Nightscout's readers expect."""
