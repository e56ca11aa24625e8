def assert_kept(old, new, where=""):
    """All that the JSON document `old` says, `new` says too. Its objects may have gained members."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name, value in old.items():
            assert name in new, f"{where}.{name} is gone"
            assert_kept(value, new[name], f"{where}.{name}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for position, pair in enumerate(zip(old, new, strict=True)):
            assert_kept(*pair, f"{where}[{position}]")
    else:
        assert old == new, where
