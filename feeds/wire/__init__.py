"""What the sequenced binary formats share: the decoder contract, sequencing and MoldUDP64. No I/O and no clock."""
