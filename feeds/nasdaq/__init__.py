"""Nasdaq's own feeds, for the Nasdaq, BX and PSX books."""
