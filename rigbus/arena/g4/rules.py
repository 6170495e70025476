"""What a G4 Host refuses."""

from rigbus.arena.rules import ArenaRules


class G4Rules(ArenaRules):
    """A G4 Host's rules, which add nothing to its row."""
