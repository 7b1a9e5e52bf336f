def require_resolved(p):
    pass
