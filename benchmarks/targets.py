"""Prints figures beside their targets, and remembers a miss."""


class Targets:
    def __init__(self) -> None:
        self.missed = False

    def at_least(self, what: str, figure: float, target: float) -> None:
        self._show(what, figure, f"at least {target:g}", figure >= target)

    def at_most(self, what: str, figure: float, target: float) -> None:
        self._show(what, figure, f"at most {target:g}", figure <= target)

    def _show(self, what: str, figure: float, target: str, is_met: bool) -> None:
        self.missed |= not is_met
        print(f"  {what}: {figure:.2f} ({target}){'' if is_met else '  MISSED'}", flush=True)
