"""What a solution establishes. Every verdict comes from here."""
