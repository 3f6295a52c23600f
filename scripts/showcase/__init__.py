"""The mesh of scripts/demo, with its guided tour and its shell."""
