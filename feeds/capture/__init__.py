"""Packet captures: pcap and pcapng files, and the channels that they hold."""
