"""The CTA feeds: the SIP for securities listed anywhere but Nasdaq."""
