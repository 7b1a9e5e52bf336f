def require_resolved(p, solid=False):
    pass
