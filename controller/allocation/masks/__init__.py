"""From exact shares to masks: round them to blocks, then descend under the scheme's own delay."""
