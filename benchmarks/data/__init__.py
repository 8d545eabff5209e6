"""Reading people's files and Nightscout sites."""
