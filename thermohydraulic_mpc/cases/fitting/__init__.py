"""Fitting keys of a case to a log, and writing the case anew."""
