"""The database. Nothing is overwritten: each row says in which of its patient's revisions it counts."""
