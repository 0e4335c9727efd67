"""The optimal power flow problem in SymPy. It knows no relaxation."""
