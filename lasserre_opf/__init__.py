"""Prove AC optimal power flow solutions globally optimal with the Lasserre hierarchy."""
