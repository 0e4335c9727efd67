"""Cases from other tools: pandapower, PSS/E and PowerModels. Their libraries are imported only when needed."""
