"""The error that every part raises for a user's mistake."""


class InvalidInput(ValueError):
    """Input that is refused. `field` names where it is wrong; `problem` gives the cause and the remedy."""

    def __init__(self, field: str, problem: str) -> None:
        super().__init__(field, problem)
        self.field = field
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.field}: {self.problem}"
