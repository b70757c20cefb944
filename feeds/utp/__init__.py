"""The UTP feeds: the SIP for securities listed on Nasdaq."""
