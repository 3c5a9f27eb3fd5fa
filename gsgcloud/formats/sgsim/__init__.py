"""GSLIB's sgsim.par (Deutsch and Journel 1998): first its records, then the spec that they mean."""
