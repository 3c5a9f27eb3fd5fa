"""Two scales (Chen, Seifried, Andrade and Baker 2012), both cut from one fine field."""
