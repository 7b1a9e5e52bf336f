def require_space(p):
    pass
